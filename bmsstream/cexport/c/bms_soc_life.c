/* Sleeping, small saves and updates. Leave this file out if you use none of them. Written by `bmsstream export-c`.
 *
 * A part that is named for a Python module is generated from it.
 */
#include "bms_soc_life.h"

#include "shared.h"

/* GENERATED */

/* ---- the public calls, which check their arguments ---- */

SHARED_SMALL bms_soc_status_t bms_soc_slept(bms_soc_state_t *state, float duration_s, float charge_ah)
{
    const float gained_soc = charge_ah / new_ah(state->model, &state->kept) * state->kept.options.count_scale;
    if (!(duration_s >= 0.0f && duration_s <= LONGEST_SLEEP_S && fabsf(gained_soc) <= 2.0f)) {
        return BMS_SOC_BAD_OPTION;
    }
    slept(state->model, &state->kept, duration_s, charge_ah);
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_set_soc(bms_soc_state_t *state, float soc, float sigma)
{
    if (!(soc >= 0.0f && soc <= 1.0f && sigma >= 0.0f && sigma <= 0.5f)) {
        return BMS_SOC_BAD_OPTION;
    }
    set_soc(state->model, &state->kept, soc, sigma);
    return BMS_SOC_OK;
}

#include "brief.c"
