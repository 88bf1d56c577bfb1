/* The fuel gauge. Leave this file out of an image that has no use for it. Written by `bmsstream export-c`.
 *
 * A part that is named for a Python module is generated from it.
 */
#include "bms_soc_gauge.h"

#include "shared.h"

/* GENERATED */

/* ---- the public calls, which check their arguments ---- */

#include "questions.h"

void bms_soc_gauge_follow(bms_soc_gauge_t *gauge, const bms_soc_state_t *state)
{
    follow(state->model, &state->kept, gauge);
}

SHARED_SMALL bms_soc_status_t bms_soc_limits(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                             const bms_soc_bounds_t *bounds, bms_soc_limits_t *limits)
{
    Bounds known;
    clear_words(limits, sizeof *limits);
    if (!pose(state->model, bounds, &known)) {
        return BMS_SOC_BAD_OPTION;
    }
    *limits = find_limits(state->model, &state->kept, gauge, &known);
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_forecast(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                               const bms_soc_bounds_t *bounds, float current_a, float power_w,
                                               bms_soc_forecast_t *forecast)
{
    Bounds known;
    clear_words(forecast, sizeof *forecast);
    if (!pose(state->model, bounds, &known) || !is_one_load(current_a, power_w)) {
        return BMS_SOC_BAD_OPTION;
    }
    const Outlook found =
        look_to_end(state->model, &state->kept, gauge, known.min_voltage_v, known.max_voltage_v, current_a, power_w);
    give_forecast(&found, forecast);
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_display(bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                              const bms_soc_bounds_t *bounds, float *soc)
{
    const Constants *model = state->model;
    Bounds known;
    *soc = 0.0f;
    if (!pose(model, bounds, &known)) {
        return BMS_SOC_BAD_OPTION;
    }
    const Outlook left = look_to_end(model, &state->kept, gauge, known.min_voltage_v, known.max_voltage_v, 0.0f, 0.0f);
    *soc = show(model, &state->kept, gauge, known.min_voltage_v, left.usable_soc, left.charge_ah, left.room_soc);
    return BMS_SOC_OK;
}

SHARED_SMALL void bms_soc_health(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state, bms_soc_health_t *health)
{
    *health = find_health(state->model, &state->kept, gauge);
}
