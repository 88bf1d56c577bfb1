/* State-of-charge estimation for one lithium-ion cell. Written by `bmsstream export-c`.
 *
 * C99 and float32, with no heap. Units are milliseconds, amperes, volts and degrees Celsius.
 * SOC is a fraction, and positive current charges.
 * With a model that was exported for a battery, samples and results are the whole battery's.
 * Calls on different states are independent of each other; calls on one state must not overlap.
 */
#ifndef BMS_SOC_H
#define BMS_SOC_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The room for the delay buffer in each state. The export sets it for its model. Every file of an image must see
 * the same value, which must be the largest that any of its models needs. */
#ifndef BMS_SOC_RING_FLOATS
#define BMS_SOC_RING_FLOATS 195
#endif

/* For a temperature or an option that is not known. */
#define BMS_SOC_UNKNOWN NAN

/* The bits of an estimate's flags. Bits 16384 and 32768 are reserved. */
#define BMS_SOC_WARMING_UP 1u        /* under five minutes since the start or a long gap */
#define BMS_SOC_GAP 2u               /* time is missing before this sample; no charge was counted for it */
#define BMS_SOC_REJECTED 4u          /* not used: a NaN, an impossible value, or time running backwards */
#define BMS_SOC_OUT_OF_RANGE 8u      /* outside what the training logs covered */
#define BMS_SOC_DISAGREE 16u         /* the estimators differ by more than their errors explain */
#define BMS_SOC_NO_TEMPERATURE 32u   /* an assumed temperature stands in */
#define BMS_SOC_REVERSED_CURRENT 64u /* the current's sign is probably reversed */
#define BMS_SOC_WRONG_MODEL 128u     /* the voltage does not answer as the model's cell would */
#define BMS_SOC_LINK_LOST 256u       /* the gap was declared with bms_soc_mark_gap */
#define BMS_SOC_FROZEN 512u          /* the voltage repeats although it should have moved */
#define BMS_SOC_BAD_CURRENT 1024u    /* not counted: the voltage did not answer it, or it is frozen too */
#define BMS_SOC_BAD_VOLTAGE 2048u    /* the voltage leapt with no cause in the current */
#define BMS_SOC_BAD_PROBE 4096u      /* the probe is open, shorted, stuck or misplaced */
#define BMS_SOC_BAD_CLOCK 8192u      /* the tick is probably not in milliseconds */

typedef enum {
    BMS_SOC_OK = 0,
    BMS_SOC_BAD_OPTION = 1,    /* an option is out of its range */
    BMS_SOC_NO_ROOM = 2,       /* the model needs a larger BMS_SOC_RING_FLOATS */
    BMS_SOC_DAMAGED = 3,       /* the bytes are no saved state, are cut short, or fail their CRC */
    BMS_SOC_OTHER_VERSION = 4, /* they were saved in a format that this release does not know */
    BMS_SOC_OTHER_MODEL = 5,   /* they were saved with another model */
    BMS_SOC_BUSY = 6           /* a survey of a string has more cells to ask; call again */
} bms_soc_status_t;

/* Start from BMS_SOC_DEFAULT_OPTIONS, and set what you know. */
typedef struct {
    float initial_soc;   /* 0 to 1, trusted while the voltage bears it out; if unknown, taken from the voltage */
    float capacity_ah;   /* this cell's or battery's; if unknown, the exported one */
    float temperature_c; /* -80 to 150, until a sample brings one; if unknown, the training logs' median */
    bool calibrated;     /* the current sensor and the capacity are right, so neither is tracked */
} bms_soc_options_t;

#define BMS_SOC_DEFAULT_OPTIONS {BMS_SOC_UNKNOWN, BMS_SOC_UNKNOWN, BMS_SOC_UNKNOWN, false}

typedef struct {
    float soc;              /* the estimate to use, from 0 to 1 */
    float soc_sigma;        /* its standard deviation */
    float soc_modal;        /* from the delay buffer, with no charge counted */
    float soc_ekf;          /* the circuit's filter, which is the same as `soc` */
    float soc_coulomb;      /* plain counting from the first estimate; not limited to 0 to 1 */
    float voltage_model_v;  /* the voltage predicted for this sample before it was seen */
    float capacity_ah;
    float current_offset_a; /* what the sensor reads when no current flows */
    uint32_t flags;
} bms_soc_estimate_t;

/* A model is const, and is defined in bms_soc_model.c. A state is yours to allocate, one for each cell. */
typedef struct bms_soc_model_s bms_soc_model_t;
typedef struct bms_soc_state_s bms_soc_state_t;

/* Start a cell afresh. `options` may be NULL for the defaults. After a failure the state is as it was before.
 * Every other call needs a state for which this one has succeeded. */
bms_soc_status_t bms_soc_init(bms_soc_state_t *state, const bms_soc_model_t *model, const bms_soc_options_t *options);

/* Take one sample, whose current has flowed since the one before. The tick may start anywhere, and may wrap.
 * A bad value is flagged, and the estimate is always filled with finite numbers. */
void bms_soc_step(bms_soc_state_t *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                  bms_soc_estimate_t *estimate);

/* Declare that samples were lost before the next one, whose tick may then be anything. */
void bms_soc_mark_gap(bms_soc_state_t *state);

/* Enough bytes for a state that this release or any earlier one saved. */
#define BMS_SOC_SAVED_BYTES ((size_t)1516 + 4u * BMS_SOC_RING_FLOATS)

/* Write the state as bytes, which need no alignment. Returns how many, or 0 if `size` is too small. */
size_t bms_soc_save(const bms_soc_state_t *state, uint8_t *bytes, size_t size);

/* Go on from bytes that this release or an earlier one saved, with their options; bytes beyond the saved ones are
 * ignored. After a failure the state is as it was before.
 * Firmware that has no earlier saves can define BMS_SOC_NO_MIGRATIONS, and they then get BMS_SOC_OTHER_VERSION.
 * If the tick has restarted or samples were missed since, call bms_soc_mark_gap next. */
bms_soc_status_t bms_soc_restore(bms_soc_state_t *state, const uint8_t *bytes, size_t size);

/* The number that a saved state and a hello frame carry: `Model.identity` in Python. */
uint32_t bms_soc_model_id(const bms_soc_model_t *model);

/* ---- layout: private. It is here only so that a model can be defined and a state allocated. ---- */

/* A model's file and bms_soc.c must agree on this. */
#define BMS_SOC_MODEL_LAYOUT @MODEL_LAYOUT@

/* A compensated sum: `carry` is what rounding has kept out of `value` so far. */
typedef struct {
    float value, carry;
} bms_soc_sum_t;

/* A truth value that fills a word. */
typedef int32_t bms_soc_bool_t;

/* GENERATED */

/* The library's files hand this to each other. */
typedef bms_soc_response_t bms_soc_private_response_t;

struct bms_soc_state_s {
    const bms_soc_model_t *model;
    bms_soc_kept_t kept;
};

#ifdef __cplusplus
}
#endif

#endif
