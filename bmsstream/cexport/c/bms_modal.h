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

#define BMS_MODAL_MODEL_LAYOUT @MODEL_LAYOUT@
#define BMS_MODAL_RING_FLOATS @RING_FLOATS@

typedef int32_t bms_modal_bool_t;

/* GENERATED */

struct bms_modal_state_s {
    const bms_modal_model_t *model;
    bms_modal_cell_t cell;
};

#ifdef __cplusplus
}
#endif

#endif
