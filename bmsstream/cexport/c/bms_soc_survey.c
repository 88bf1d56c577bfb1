/* The gauge for a string. It needs bms_soc_gauge.c and bms_soc_string.c. Written by `bmsstream export-c`.
 *
 * A part that is named for a Python module is generated from it.
 */
#include "bms_soc_survey.h"

#include "shared.h"

/* GENERATED */

/* ---- the public calls, each of which asks one cell ---- */

#include "questions.h"

enum { NO_QUESTION, ASKING_LIMITS, ASKING_FORECAST, ASKING_DISPLAY };

/* Returns the cell to ask next, which is 0 unless this question has begun and has one of `calls` left. */
SMALL uint16_t next_cell(bms_soc_survey_t *survey, uint16_t question, int32_t calls)
{
    if (survey->question != question || (int32_t)survey->asked >= calls) {
        clear_words(survey, sizeof *survey);
        survey->question = question;
    }
    return survey->asked++;
}

SMALL void name_cells(const bms_soc_survey_t *survey, uint16_t cells[2])
{
    cells[0] = (uint16_t)survey->tally.cells[0];
    cells[1] = (uint16_t)survey->tally.cells[1];
}

SHARED_SMALL bms_soc_status_t bms_soc_string_limits(bms_soc_survey_t *survey, const bms_soc_gauge_t *gauge,
                                                    bms_soc_string_t *string, const bms_soc_bounds_t *bounds,
                                                    bms_soc_limits_t *limits, uint16_t cells[2])
{
    const int32_t cell_count = string->laps.cells, k = (int32_t)next_cell(survey, ASKING_LIMITS, cell_count + 1);
    Bounds within = *bounds;
    CellLimits own;
    if (k == cell_count) { /* the power is that of the mean cell at the current of the one that binds */
        within.max_discharge_a = survey->tally.discharge_a;
        within.max_charge_a = survey->tally.charge_a;
    } else {
        (void)bms_soc_string_select(string, (size_t)k);
    }
    const bms_soc_status_t status = bms_soc_limits(gauge, &string->mean, &within, &own);
    (void)bms_soc_string_select(string, BMS_SOC_MEAN_CELL);
    if (status != BMS_SOC_OK) {
        clear_words(survey, sizeof *survey);
    } else if (k < cell_count) {
        add_limits(&survey->tally, k, &own);
        return BMS_SOC_BUSY;
    }
    limits->discharge_a = survey->tally.discharge_a;
    limits->discharge_w = (float)cell_count * own.discharge_w;
    limits->charge_a = survey->tally.charge_a;
    limits->charge_w = (float)cell_count * own.charge_w;
    name_cells(survey, cells);
    return status;
}

/* What a forecast and the screen both need. Only BMS_SOC_OK comes with an outlook other than zeros. */
typedef struct {
    Bounds bounds;
    Voltages voltages;
    Outlook outlook;
} Findings;

SMALL bms_soc_status_t ask_next(bms_soc_survey_t *survey, uint16_t question, const bms_soc_gauge_t *gauge,
                                bms_soc_string_t *string, const bms_soc_bounds_t *bounds, float current_a,
                                float power_w, Findings *found)
{
    const Constants *model = string->mean.model;
    const Cell *cell = &string->mean.kept;
    clear_words(found, sizeof *found);
    if (!pose(model, bounds, &found->bounds) || !is_one_load(current_a, power_w)) {
        clear_words(survey, sizeof *survey);
        return BMS_SOC_BAD_OPTION;
    }
    for (int32_t k = 0; k < string->laps.cells; k++) {
        add_voltage(&found->voltages, k, cell_voltage_v(cell, &string->laps, &string->deltas[k]));
    }
    const uint16_t next = next_cell(survey, question, string->laps.cells);
    (void)bms_soc_string_select(string, next);
    const Outlook own = look_to_end(model, cell, gauge, found->bounds.min_voltage_v, found->bounds.max_voltage_v,
                                    current_a, power_share(&found->voltages, power_w));
    add_outlook(&survey->tally, (int32_t)next, &own, cell->voltage_v);
    (void)bms_soc_string_select(string, BMS_SOC_MEAN_CELL);
    if ((int32_t)survey->asked < string->laps.cells) {
        return BMS_SOC_BUSY;
    }
    found->outlook = whole_outlook(model, &survey->tally, &found->voltages, string->laps.cells);
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_string_forecast(bms_soc_survey_t *survey, const bms_soc_gauge_t *gauge,
                                                      bms_soc_string_t *string, const bms_soc_bounds_t *bounds,
                                                      float current_a, float power_w, bms_soc_forecast_t *forecast,
                                                      uint16_t cells[2])
{
    Findings found;
    const bms_soc_status_t status =
        ask_next(survey, ASKING_FORECAST, gauge, string, bounds, current_a, power_w, &found);
    if (status != BMS_SOC_BUSY) {
        give_forecast(&found.outlook, forecast);
        name_cells(survey, cells);
    }
    return status;
}

/* The lowest cell's voltage ends the screen's SOC. */
SHARED_SMALL bms_soc_status_t bms_soc_string_display(bms_soc_survey_t *survey, bms_soc_gauge_t *gauge,
                                                     bms_soc_string_t *string, const bms_soc_bounds_t *bounds,
                                                     float *soc)
{
    Findings found;
    const bms_soc_status_t status = ask_next(survey, ASKING_DISPLAY, gauge, string, bounds, 0.0f, 0.0f, &found);
    if (status == BMS_SOC_OK) {
        const Outlook *left = &found.outlook;
        gauge->lowest_v = lesser(gauge->lowest_v, found.voltages.lowest_v);
        *soc = show(string->mean.model, &string->mean.kept, gauge, found.bounds.min_voltage_v, left->usable_soc,
                    left->charge_ah, left->room_soc);
    } else if (status != BMS_SOC_BUSY) {
        *soc = 0.0f;
    }
    return status;
}

SHARED_SMALL void bms_soc_string_health(const bms_soc_gauge_t *gauge, bms_soc_string_t *string,
                                        bms_soc_health_t *health, uint16_t cells[2])
{
    const Delta *deltas = string->deltas;
    CellHealth stiffest;
    cells[0] = cells[1] = 0u;
    for (uint16_t k = 1u; (int32_t)k < string->laps.cells; k++) {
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
