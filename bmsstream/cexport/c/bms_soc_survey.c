/* The gauge for a string. It needs bms_soc_gauge.c and bms_soc_string.c. Written by `bmsstream export-c`.
 *
 * It mirrors what `runtime/gauge/questions.py` does for several cells. `v` is the survey, and `g` the string.
 */
#include "bms_soc_survey.h"

#include "shared.h"

#include "gauge/shared.h"

typedef bms_soc_survey_t Survey;
typedef bms_soc_string_t String;

enum { NO_QUESTION, LIMITS, FORECAST, DISPLAY };

typedef struct {
    float lowest_v, highest_v, total_v;
} Voltages;

INLINE float cell_voltage_v(const String *g, size_t k)
{
    return g->mean.kept.voltage_v + (g->deltas[k].voltage_v - g->voltage_v.value);
}

APART Voltages voltages_of(const String *g)
{
    Voltages found = {1e9f, 0.0f, 0.0f};
    for (size_t k = 0u; k < g->cells; k++) {
        const float voltage_v = greater(cell_voltage_v(g, k), 1e-3f);
        found.lowest_v = lesser(found.lowest_v, voltage_v);
        found.highest_v = greater(found.highest_v, voltage_v);
        found.total_v += voltage_v;
    }
    return found;
}

/* Returns the cell to ask next, which is 0 unless this question has begun and has one of `calls` left. */
SMALL uint16_t next_cell(Survey *v, uint16_t question, size_t calls)
{
    if (v->question != question || v->asked >= calls) {
        clear_words(v, sizeof *v);
        v->question = question;
    }
    return v->asked++;
}

SHARED_SMALL bms_soc_status_t bms_soc_string_limits(bms_soc_survey_t *survey, const bms_soc_gauge_t *gauge,
                                                    bms_soc_string_t *string, const bms_soc_bounds_t *bounds,
                                                    bms_soc_limits_t *limits, uint16_t cells[2])
{
    const uint16_t k = next_cell(survey, LIMITS, string->cells + 1u);
    bms_soc_limits_t *least = &survey->so_far.limits, own;
    bms_soc_bounds_t within = *bounds;
    if (k == string->cells) { /* the power is that of the mean cell at the current of the one that binds */
        within.max_discharge_a = least->discharge_a;
        within.max_charge_a = least->charge_a;
    } else {
        (void)bms_soc_string_select(string, k);
    }
    const bms_soc_status_t status = bms_soc_limits(gauge, &string->mean, &within, &own);
    (void)bms_soc_string_select(string, BMS_SOC_MEAN_CELL);
    if (status != BMS_SOC_OK) {
        clear_words(survey, sizeof *survey);
    } else if (k < string->cells) {
        if (k == 0u || own.discharge_a > least->discharge_a) {
            least->discharge_a = own.discharge_a;
            survey->cells[0] = k;
        }
        if (k == 0u || own.charge_a < least->charge_a) {
            least->charge_a = own.charge_a;
            survey->cells[1] = k;
        }
        return BMS_SOC_BUSY;
    }
    least->discharge_w = (float)string->cells * own.discharge_w;
    least->charge_w = (float)string->cells * own.charge_w;
    *limits = *least;
    (void)memcpy(cells, survey->cells, sizeof survey->cells);
    return status;
}

INLINE void keep_least(Survey *v, uint16_t k, const bms_soc_forecast_t *own, float room_ah, float room_soc)
{
    bms_soc_forecast_t *least = &v->so_far.forecast;
    const bool binds = k == 0u || own->charge_ah < least->charge_ah;
    if (k == 0u || (own->charging ? !least->charging || own->time_s < least->time_s : binds && !least->charging)) {
        least->time_s = own->time_s;
        least->time_sigma_s = own->time_sigma_s;
        least->charging = own->charging;
        v->cells[1] = k;
    }
    if (binds) {
        least->charge_ah = own->charge_ah;
        least->energy_wh = own->energy_wh;
        least->charge_sigma_ah = own->charge_sigma_ah;
        least->energy_sigma_wh = own->energy_sigma_wh;
        v->cells[0] = k;
    }
    v->room_ah = k == 0u ? room_ah : lesser(v->room_ah, room_ah);
    v->room_soc = k == 0u ? room_soc : lesser(v->room_soc, room_soc);
}

/* Ask the next cell. After the last, the survey holds the string's forecast. */
SMALL bms_soc_status_t survey_forecast(Survey *v, uint16_t question, const bms_soc_gauge_t *gauge, String *g,
                                       const bms_soc_bounds_t *bounds, float current_a, float power_w, Question *q)
{
    const Model *m = g->mean.model;
    const State *s = &g->mean.kept;
    if (!pose(m, bounds, q) || !is_one_load(current_a, power_w)) {
        clear_words(v, sizeof *v);
        return BMS_SOC_BAD_OPTION;
    }
    const uint16_t k = next_cell(v, question, g->cells);
    const Voltages now = voltages_of(g);
    bms_soc_forecast_t *least = &v->so_far.forecast, own;
    power_w *= (power_w < 0.0f ? now.lowest_v : now.highest_v) / now.total_v;
    (void)bms_soc_string_select(g, k);
    const float room_soc = look_to_end(m, s, gauge, q, current_a, power_w, &own);
    const float room_ah = greater(1.0f - s->belief.soc.value, 0.0f) * m->capacity_ah / soc_per_charge(s, &s->belief);
    (void)bms_soc_string_select(g, BMS_SOC_MEAN_CELL);
    keep_least(v, k, &own, room_ah, room_soc);
    if (v->asked < g->cells) {
        return BMS_SOC_BUSY;
    }
    const float cells = (float)g->cells, above_v = now.total_v - cells * greater(cell_voltage_v(g, v->cells[0]), 1e-3f);
    least->energy_wh = cells * least->energy_wh + least->charge_ah * m->series * greater(above_v, 0.0f);
    least->energy_sigma_wh *= cells;
    least->usable_soc = least->charge_ah / greater(least->charge_ah + v->room_ah, 1e-9f);
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_string_forecast(bms_soc_survey_t *survey, const bms_soc_gauge_t *gauge,
                                                      bms_soc_string_t *string, const bms_soc_bounds_t *bounds,
                                                      float current_a, float power_w, bms_soc_forecast_t *forecast,
                                                      uint16_t cells[2])
{
    Question q;
    const bms_soc_status_t status = survey_forecast(survey, FORECAST, gauge, string, bounds, current_a, power_w, &q);
    if (status != BMS_SOC_BUSY) {
        *forecast = survey->so_far.forecast;
        (void)memcpy(cells, survey->cells, sizeof survey->cells);
    }
    return status;
}

/* The lowest cell's voltage ends the screen's SOC. */
SHARED_SMALL bms_soc_status_t bms_soc_string_display(bms_soc_survey_t *survey, bms_soc_gauge_t *gauge,
                                                     bms_soc_string_t *string, const bms_soc_bounds_t *bounds,
                                                     float *soc)
{
    const bms_soc_forecast_t *left = &survey->so_far.forecast;
    Question q;
    const bms_soc_status_t status = survey_forecast(survey, DISPLAY, gauge, string, bounds, 0.0f, 0.0f, &q);
    if (status == BMS_SOC_OK) {
        gauge->lowest_v = lesser(gauge->lowest_v, voltages_of(string).lowest_v);
        *soc = show(gauge, string->mean.kept.voltage_v, q.limit_v[0], left->usable_soc,
                    left->charge_ah / string->mean.model->capacity_ah, survey->room_soc);
    } else if (status != BMS_SOC_BUSY) {
        *soc = 0.0f;
    }
    return status;
}

SHARED_SMALL void bms_soc_string_health(const bms_soc_gauge_t *gauge, bms_soc_string_t *string,
                                        bms_soc_health_t *health, uint16_t cells[2])
{
    const bms_soc_delta_t *deltas = string->deltas;
    bms_soc_health_t stiffest;
    cells[0] = cells[1] = 0u;
    for (uint16_t k = 1u; k < string->cells; k++) {
        cells[0] = deltas[k].mean[DELTA_FADE] > deltas[cells[0]].mean[DELTA_FADE] ? k : cells[0];
        cells[1] = deltas[k].mean[DELTA_RESISTANCE] > deltas[cells[1]].mean[DELTA_RESISTANCE] ? k : cells[1];
    }
    (void)bms_soc_string_select(string, cells[0]);
    bms_soc_health(gauge, &string->mean, health);
    (void)bms_soc_string_select(string, cells[1]);
    bms_soc_health(gauge, &string->mean, &stiffest);
    (void)bms_soc_string_select(string, BMS_SOC_MEAN_CELL);
    health->resistance = stiffest.resistance;
    health->resistance_sigma = stiffest.resistance_sigma;
}
