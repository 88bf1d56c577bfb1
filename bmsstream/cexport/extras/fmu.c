/* The estimator as an FMI 2.0 co-simulation FMU. Written by `bmsstream export-c`.
 *
 * A step gives the estimator the inputs as one sample, whose time is the step's end. So the current flows throughout it.
 * It declares the few types of the standard that it needs, so it builds with no other header.
 */
#include "bms_soc.c"
#include "bms_soc_model.c"

#include <stdlib.h>

/* Where several FMUs are linked into one program, define FMI2_FUNCTION_PREFIX as the model's identifier and a `_`. */
#ifdef FMI2_FUNCTION_PREFIX
#define JOINED(first, second) first##second
#define PREFIXED(prefix, name) JOINED(prefix, name)
#define EXPORTED(type, name) type PREFIXED(FMI2_FUNCTION_PREFIX, name)
#elif defined(_WIN32)
#define EXPORTED(type, name) __declspec(dllexport) type name
#else
#define EXPORTED(type, name) __attribute__((visibility("default"))) type name
#endif

typedef enum { FMI_OK, FMI_WARNING, FMI_DISCARD, FMI_ERROR } status_t;
typedef void (*logger_t)(void *environment, const char *name, status_t, const char *category, const char *format, ...);
typedef struct {
    logger_t logger;
    void (*unused[3])(void);
    void *environment;
} callbacks_t;

/* The value references, in the order of modelDescription.xml. The estimate's eight floats begin at AT_OUTPUTS. */
enum { AT_CURRENT, AT_VOLTAGE, AT_TEMPERATURE, AT_INITIAL_SOC, AT_CAPACITY, AT_OUTPUTS, AT_FLAGS = AT_OUTPUTS + 8 };
enum { CO_SIMULATION = 1, NAME_BYTES = 64 };

/* All that a saved FMU state holds. */
typedef struct {
    double reals[AT_FLAGS];
    int flags;
    bool is_running;
    bms_soc_state_t estimator;
} values_t;

typedef struct {
    values_t values;
    callbacks_t callbacks;
    char name[NAME_BYTES];
} instance_t;

static status_t refuse(const instance_t *fmu, const char *why)
{
    if (fmu->callbacks.logger != NULL) {
        fmu->callbacks.logger(fmu->callbacks.environment, fmu->name, FMI_ERROR, "logStatusError", "%s", why);
    }
    return FMI_ERROR;
}

static void step_at(values_t *values, double time_s)
{
    const double *given = values->reals, tick_ms = fmod(floor(1000.0 * time_s + 0.5), 4294967296.0);
    bms_soc_estimate_t estimate;
    float outputs[AT_FLAGS - AT_OUTPUTS];
    bms_soc_step(&values->estimator, (uint32_t)(int64_t)tick_ms, (float)given[AT_CURRENT], (float)given[AT_VOLTAGE],
                 (float)given[AT_TEMPERATURE], &estimate);
    (void)memcpy(outputs, &estimate, sizeof outputs);
    for (int k = AT_OUTPUTS; k < AT_FLAGS; k++) {
        values->reals[k] = (double)outputs[k - AT_OUTPUTS];
    }
    values->flags = (int)estimate.flags;
}

/* Until the first step, the outputs are those of a rejected sample, which follow from the parameters alone. */
static status_t start_afresh(instance_t *fmu)
{
    values_t *values = &fmu->values;
    const double soc = values->reals[AT_INITIAL_SOC], capacity_ah = values->reals[AT_CAPACITY];
    const double current_a = values->reals[AT_CURRENT];
    bms_soc_options_t options = BMS_SOC_DEFAULT_OPTIONS;
    options.initial_soc = soc < 0.0 ? BMS_SOC_UNKNOWN : (float)soc;
    options.capacity_ah = capacity_ah == 0.0 ? BMS_SOC_UNKNOWN : (float)capacity_ah;
    if (bms_soc_init(&values->estimator, &bms_soc_model, &options) != BMS_SOC_OK) {
        return refuse(fmu, "initial_soc must be from 0 to 1, or negative; stated_capacity_ah must be 0, or 1e-6 to 1e6");
    }
    values->reals[AT_CURRENT] = (double)BMS_SOC_UNKNOWN;
    step_at(values, 0.0);
    values->reals[AT_CURRENT] = current_a;
    values->flags = (int)BMS_SOC_WARMING_UP;
    return FMI_OK;
}

EXPORTED(const char *, fmi2GetTypesPlatform)(void) { return "default"; }

EXPORTED(const char *, fmi2GetVersion)(void) { return "2.0"; }

EXPORTED(status_t, fmi2Reset)(instance_t *fmu)
{
    (void)memset(&fmu->values, 0, sizeof fmu->values);
    fmu->values.reals[AT_TEMPERATURE] = @NO_TEMPERATURE_C@;
    fmu->values.reals[AT_INITIAL_SOC] = -1.0;
    return start_afresh(fmu);
}

EXPORTED(void, fmi2FreeInstance)(instance_t *fmu) { free(fmu); }

EXPORTED(instance_t *, fmi2Instantiate)(const char *name, int type, const char *guid, const char *resources,
                                        const callbacks_t *callbacks, int is_visible, int is_logging)
{
    instance_t *fmu = name != NULL && callbacks != NULL ? calloc(1u, sizeof *fmu) : NULL;
    (void)resources, (void)is_visible, (void)is_logging;
    if (fmu == NULL) {
        return NULL;
    }
    fmu->callbacks = *callbacks;
    (void)strncat(fmu->name, name, NAME_BYTES - 1);
    if (type != CO_SIMULATION || guid == NULL || strcmp(guid, "@GUID@") != 0) {
        (void)refuse(fmu, "this binary is for co-simulation, with the modelDescription.xml that it was exported with");
        free(fmu);
        return NULL;
    }
    (void)fmi2Reset(fmu);
    return fmu;
}

EXPORTED(status_t, fmi2ExitInitializationMode)(instance_t *fmu)
{
    const status_t status = start_afresh(fmu);
    fmu->values.is_running = status == FMI_OK;
    return status;
}

EXPORTED(status_t, fmi2DoStep)(instance_t *fmu, double time_s, double step_s, int is_final)
{
    (void)is_final;
    if (!fmu->values.is_running || !(step_s >= 0.0) || !isfinite(1000.0 * (time_s + step_s))) {
        return refuse(fmu, "a step needs an initialised FMU, a finite time, and a size that is not negative");
    }
    step_at(&fmu->values, time_s + step_s);
    return FMI_OK;
}

EXPORTED(status_t, fmi2SetReal)(instance_t *fmu, const unsigned *references, size_t count, const double *values)
{
    for (size_t k = 0u; k < count; k++) {
        if (references[k] >= (fmu->values.is_running ? (unsigned)AT_INITIAL_SOC : (unsigned)AT_OUTPUTS)) {
            return refuse(fmu, "only an input can be set, or a parameter before the initialisation ends");
        }
        fmu->values.reals[references[k]] = values[k];
    }
    return FMI_OK;
}

EXPORTED(status_t, fmi2GetReal)(instance_t *fmu, const unsigned *references, size_t count, double *values)
{
    const status_t status = fmu->values.is_running ? FMI_OK : start_afresh(fmu);
    for (size_t k = 0u; k < count; k++) {
        if (references[k] >= (unsigned)AT_FLAGS) {
            return refuse(fmu, "no Real has this value reference");
        }
        values[k] = fmu->values.reals[references[k]];
    }
    return status;
}

EXPORTED(status_t, fmi2GetInteger)(instance_t *fmu, const unsigned *references, size_t count, int *values)
{
    for (size_t k = 0u; k < count; k++) {
        if (references[k] != (unsigned)AT_FLAGS) {
            return refuse(fmu, "no Integer has this value reference");
        }
        values[k] = fmu->values.flags;
    }
    return FMI_OK;
}

EXPORTED(status_t, fmi2GetFMUstate)(instance_t *fmu, values_t **saved)
{
    *saved = *saved != NULL ? *saved : malloc(sizeof **saved);
    if (*saved == NULL) {
        return refuse(fmu, "there is no memory for the state");
    }
    **saved = fmu->values;
    return FMI_OK;
}

EXPORTED(status_t, fmi2SetFMUstate)(instance_t *fmu, const values_t *saved)
{
    fmu->values = *saved;
    return FMI_OK;
}

EXPORTED(status_t, fmi2FreeFMUstate)(instance_t *fmu, values_t **saved)
{
    (void)fmu;
    free(*saved);
    *saved = NULL;
    return FMI_OK;
}

/* The standard's other functions have nothing to do, or ask for what modelDescription.xml does not offer. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define IDLE(name, parameters) \
    EXPORTED(status_t, name) parameters { return FMI_OK; }
#define NONE_OF(name) \
    EXPORTED(status_t, name)(instance_t *fmu, const unsigned *references, size_t count, void *values) \
    { \
        return count == 0u ? FMI_OK : refuse(fmu, #name " has no variable to work on"); \
    }
#define NO_STATUS(name) \
    EXPORTED(status_t, name)(instance_t *fmu, int kind, void *value) { return FMI_DISCARD; }
#define NOT_OFFERED(name, ...) \
    EXPORTED(status_t, name)(instance_t *fmu, __VA_ARGS__) { return refuse(fmu, #name " is not offered"); }

IDLE(fmi2SetDebugLogging, (instance_t *fmu, int is_on, size_t count, const char *const *categories))
IDLE(fmi2SetupExperiment, (instance_t *fmu, int has_tolerance, double tolerance, double first, int has_end, double end))
IDLE(fmi2EnterInitializationMode, (instance_t *fmu))
IDLE(fmi2Terminate, (instance_t *fmu))
IDLE(fmi2CancelStep, (instance_t *fmu))
NONE_OF(fmi2GetBoolean)
NONE_OF(fmi2GetString)
NONE_OF(fmi2SetInteger)
NONE_OF(fmi2SetBoolean)
NONE_OF(fmi2SetString)
NO_STATUS(fmi2GetStatus)
NO_STATUS(fmi2GetRealStatus)
NO_STATUS(fmi2GetIntegerStatus)
NO_STATUS(fmi2GetBooleanStatus)
NO_STATUS(fmi2GetStringStatus)
NOT_OFFERED(fmi2SerializedFMUstateSize, void *saved, size_t *size)
NOT_OFFERED(fmi2SerializeFMUstate, void *saved, char *bytes, size_t size)
NOT_OFFERED(fmi2DeSerializeFMUstate, const char *bytes, size_t size, void **saved)
NOT_OFFERED(fmi2SetRealInputDerivatives, const unsigned *references, size_t count, const int *orders, const double *in)
NOT_OFFERED(fmi2GetRealOutputDerivatives, const unsigned *references, size_t count, const int *orders, double *out)
NOT_OFFERED(fmi2GetDirectionalDerivative, const unsigned *of, size_t of_count, const unsigned *by, size_t by_count,
            const double *seeds, double *out)
