/* A small state-of-charge estimator for one lithium-ion cell or battery. Written by `bmsstream export-c`.
 *
 * C99 and float32, with no heap. Units are milliseconds, amperes, volts and degrees Celsius.
 * SOC is a fraction, and positive current charges. Calls on one state must not overlap.
 */
#ifndef BMS_MODAL_H
#define BMS_MODAL_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* For a temperature or an option that is not known. */
#define BMS_MODAL_UNKNOWN NAN

/* The bits of an estimate's flags. */
#define BMS_MODAL_WARMING_UP 1u      /* under five minutes since the start or a gap */
#define BMS_MODAL_GAP 2u             /* time is missing before this sample; no charge was counted for it */
#define BMS_MODAL_REJECTED 4u        /* the current is impossible, or the voltage is and only the current was used */
#define BMS_MODAL_DISAGREE 16u       /* the voltage does not bear the count out, so the count is giving way */
#define BMS_MODAL_NO_TEMPERATURE 32u /* an assumed temperature stands in */
#define BMS_MODAL_LINK_LOST 256u     /* the gap was declared with bms_modal_mark_gap */

typedef enum {
    BMS_MODAL_OK = 0,
    BMS_MODAL_BAD_OPTION = 1,    /* an option or an argument is out of its range */
    BMS_MODAL_DAMAGED = 3,       /* the bytes are no saved state, are cut short, or fail their CRC */
    BMS_MODAL_OTHER_VERSION = 4, /* they were saved in a format that this release does not know */
    BMS_MODAL_OTHER_MODEL = 5    /* they were saved with another model */
} bms_modal_status_t;

/* Start from BMS_MODAL_DEFAULT_OPTIONS, and set what you know. */
typedef struct {
    float initial_soc;   /* 0 to 1, trusted while the voltage bears it out; if unknown, taken from the voltage */
    float capacity_ah;   /* this battery's, of any size; if unknown, the exported one */
    float temperature_c; /* -80 to 150, until a sample brings one; if unknown, the training logs' median */
} bms_modal_options_t;

#define BMS_MODAL_DEFAULT_OPTIONS {BMS_MODAL_UNKNOWN, BMS_MODAL_UNKNOWN, BMS_MODAL_UNKNOWN}

/* The members of the full estimator's. */
typedef struct {
    float soc;                                   /* the estimate to use, from 0 to 1 */
    float soc_sigma;                             /* its standard deviation */
    float soc_modal;                             /* from the delay buffer, with no charge counted */
    float soc_ekf, soc_coulomb, voltage_model_v; /* always NaN */
    float capacity_ah;
    float current_offset_a;                      /* what the sensor reads when no current flows */
    uint32_t flags;
} bms_modal_estimate_t;

/* A model is const, and is defined in bms_modal_model.c. A state is yours to allocate, one for each battery. */
typedef struct bms_modal_model_s bms_modal_model_t;
typedef struct bms_modal_state_s bms_modal_state_t;

/* Start afresh. `options` may be NULL. Every other call needs a state for which this one has succeeded. */
bms_modal_status_t bms_modal_init(bms_modal_state_t *state, const bms_modal_model_t *model,
                                  const bms_modal_options_t *options);

/* Take one sample, whose current has flowed since the one before. The tick may start anywhere, and may wrap. */
void bms_modal_step(bms_modal_state_t *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                    bms_modal_estimate_t *estimate);

/* Declare that samples were lost before the next one. */
void bms_modal_mark_gap(bms_modal_state_t *state);

/* Declare that there were no samples for so long, and that this charge flowed in. The next tick may be anything. */
bms_modal_status_t bms_modal_slept(bms_modal_state_t *state, float duration_s, float charge_ah);

/* Save the SOC, the capacity and the sensor's offset, with how well they are known. */
#define BMS_MODAL_SAVED_BYTES 64u
void bms_modal_save(const bms_modal_state_t *state, uint8_t bytes[BMS_MODAL_SAVED_BYTES]);

/* Go on from them, after bms_modal_init with the same capacity. After a failure the state is as it was before. */
bms_modal_status_t bms_modal_restore(bms_modal_state_t *state, const uint8_t *bytes, size_t size);

/* `Model.identity` in Python. */
uint32_t bms_modal_model_id(const bms_modal_model_t *model);

/* ---- layout: private. It is here only so that a model can be defined and a state allocated. ---- */

#define BMS_MODAL_MODEL_LAYOUT 10084
#define BMS_MODAL_RING_FLOATS 48

typedef int32_t bms_modal_bool_t;

#define BMS_MODAL_NODES 9
#define BMS_MODAL_TERMS 25
#define BMS_MODAL_STATES 5
#define BMS_MODAL_CHANNELS 3

/* The temperatures of a model's tables, with R0 and R1 at each for a middling SOC, in volts for each C. */
typedef struct {
    int32_t count;
    float first_c;
    float step_c;
    float saturation_v; /* of R1 */
    const float (*log_resistance)[2];
} bms_modal_columns_t;

/* The left eigenvectors, the curve that their coordinate is read against, and the shape of their delay buffer. */
typedef struct {
    int32_t slots;
    int32_t slot_bits; /* a slot stands for 2 to this power of periods */
    float top_v; /* the buffer and the curve hold voltages about this, which leaves more bits for a slope */
    int32_t knots;
    const float *knot_soc;
    const float *knot_v;
    const int16_t (*left_eigenvector)[BMS_MODAL_NODES]; /* the terms at each temperature in turn */
    float term_step[BMS_MODAL_TERMS]; /* the unit of each term's weights */
} bms_modal_operators_t;

/* The small estimator's settings, which `tools/search_modal.py` sets. A size of error is a standard deviation. */
typedef struct {
    float rest_v; /* the coordinate's error at rest */
    float rest_soc; /* and the curve's, along the SOC axis */
    float load_share; /* its error under load, as a share of the overpotential */
    float share_per_c; /* a further share, for each degree beyond the trained temperatures */
    float no_probe_share; /* and one while the temperature is not known */
    float untrained_v; /* its error for each C of load beyond the trained ones */
    float passing_v; /* the error that is new in each reading */
    float sampling_v; /* more of that, for each C by which the current changes between sparse samples */
    float sampling_share; /* the count's error, over such a change times the time between them */
    float reach; /* a chord of the curve spans so many errors either way */
    float span_soc; /* the travel after which the errors at rest and under load are new ones */
    float given_soc; /* the error of a given SOC, and the least of any reading */
    float fade; /* how far the capacity may be from the stated one */
    float fade_span_soc; /* the travel over which it changes by about that much */
    float offset_rate; /* the same two for the current sensor's offset */
    float offset_span_h;
    float gain; /* how fast the surprise and the roughness follow the periods */
    float taper_h; /* the time in which a charger's current dies away */
    float band_share; /* of the errors that no number of readings removes, the band holds this */
} bms_modal_tuning_t;

/* A "rate" is a current over the capacity, in 1/h. A range is the lowest and the highest. */
struct bms_modal_model_s {
    uint32_t identity;
    float capacity_ah; /* this and the next are the battery's, and all else is of its mean cell */
    float series;
    bms_modal_bool_t uses_temperature;
    float default_temperature_c;
    float full_voltage_v;
    float steady_share; /* how far the logs leave open the overpotential of a steady load */
    float possible_v[2];
    float slow_rate_range[2]; /* this and the next are what the logs covered */
    float temperature_range_c[2];
    bms_modal_columns_t columns;
    bms_modal_operators_t operators;
    bms_modal_tuning_t tuning;
};

/* Sums over the samples since the last reading. */
typedef struct {
    float hours;
    float gained_soc; /* the rate times the hours */
    float changes_soc2; /* the squares of the rate's changes times the hours */
    float seen_h; /* the hours that had a voltage; the next are summed over those */
    float observables[BMS_MODAL_CHANNELS];
} bms_modal_period_t;

/* What the lifted observable needs of the temperature. */
typedef struct {
    float across;
    float resistance[2];
    int32_t column;
} bms_modal_lifting_t;

/* What the modal coordinate last said. */
typedef struct {
    float soc;
    float lowest_soc; /* the SOCs that it allows */
    float highest_soc;
    float miss_v; /* the coordinate less its calibration, at the SOC that was asked about */
} bms_modal_projection_t;

/* A slot holds the means of the voltage, the rate and the lifted current; or one voltage, for a plain model. */
typedef struct {
    int32_t head; /* the newest slot */
    int32_t filled; /* nothing older than this many delays is ever read */
    float ring[BMS_MODAL_RING_FLOATS];
} bms_modal_buffer_t;

typedef struct {
    float new_ah; /* the battery's capacity when it was new */
    float temperature_c;
    bms_modal_bool_t stated_temperature;
    bms_modal_bool_t blind; /* the temperature is a guess */
    int32_t interruption; /* UNBROKEN, LOST or ASLEEP */
    uint32_t last_tick;
    float last_step_s;
    float last_rate;
    int32_t slot_ticks; /* how much of the present slot's time has passed */
    bms_modal_period_t period;
    float mean[BMS_MODAL_STATES];
    float p[BMS_MODAL_STATES][BMS_MODAL_STATES]; /* their covariance */
    float surprise; /* the recent innovations, in standard deviations */
    /* the recent squares of the changes of rate, as far as the samples of a period do not average them */
    float roughness;
    float lasting_soc2; /* what the band holds besides the filter's own variance */
    bms_modal_lifting_t lifting;
    bms_modal_projection_t modal;
    bms_modal_buffer_t buffer;
} bms_modal_cell_t;

struct bms_modal_state_s {
    const bms_modal_model_t *model;
    bms_modal_cell_t cell;
};

#ifdef __cplusplus
}
#endif

#endif
