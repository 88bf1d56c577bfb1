/* The estimator, which is the same for every model. Written by `bmsstream export-c`.
 *
 * A part that is named for a Python module is generated from it, with its names and its comments. The numerics before
 * those and the public calls after them are written by hand. To follow one sample, start at `take_sample`.
 * In the comments, z is the SOC, v the voltage, T the temperature and i the rate.
 */
#include "bms_soc.h"

#include "shared.h"

#include "numerics.c"

/* GENERATED */

/* ---- the public calls ---- */

/* Whether an option is unknown, or within these limits. */
INLINE bool is_usable(float option, float low, float high) { return !(option < low || option > high); }

SHARED_SMALL bms_soc_status_t bms_soc_init(bms_soc_state_t *state, const bms_soc_model_t *model,
                                           const bms_soc_options_t *options)
{
    static const bms_soc_options_t defaults = BMS_SOC_DEFAULT_OPTIONS;
    const bms_soc_options_t *given = options != NULL ? options : &defaults;
    if (model->operators.slots * model->channels > BMS_SOC_RING_FLOATS || (model->plain && !is_plain(model))) {
        return BMS_SOC_NO_ROOM;
    }
    if (!is_usable(given->initial_soc, 0.0f, 1.0f) || !is_usable(given->capacity_ah, 1e-6f, 1e6f) ||
        !is_usable(given->temperature_c, POSSIBLE_TEMPERATURE_C_LOW, POSSIBLE_TEMPERATURE_C_HIGH)) {
        return BMS_SOC_BAD_OPTION;
    }
    clear_words(state, sizeof *state);
    state->model = model;
    set_options(model, &state->kept, given->initial_soc, given->capacity_ah, given->temperature_c, given->calibrated);
    return BMS_SOC_OK;
}

void bms_soc_step(bms_soc_state_t *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                  bms_soc_estimate_t *estimate)
{
    const Constants *model = state->model;
    Cell *cell = &state->kept;
    const uint32_t flags = take_sample(model, cell, tick_ms, current_a, voltage_v, temperature_c, usual_room_s(model));
    *estimate = report(model, cell, flags);
}

void bms_soc_mark_gap(bms_soc_state_t *state)
{
    refuse_unsafe_math();
    state->kept.clock.interruption = LOST;
}

uint32_t bms_soc_model_id(const bms_soc_model_t *model) { return model->identity; }

#include "snapshot.c"
