/* The gauge for a string: the cell that binds sets each figure, and is named. Written by `bmsstream export-c`.
 *
 * These are estimates, and no substitute for protection circuits. The calls are those of bms_soc_gauge.h, for a gauge
 * that follows `string->mean`. Voltages are each cell's, while currents, powers and energy are the string's.
 *
 * To ask every cell would take too long for one call. So each call asks one, and returns BMS_SOC_BUSY until it has the
 * answer. Until then it writes no answer, so the last one stands. Steps may come between the calls.
 */
#ifndef BMS_SOC_SURVEY_H
#define BMS_SOC_SURVEY_H

#include "bms_soc_gauge.h"
#include "bms_soc_string.h"

#ifdef __cplusplus
extern "C" {
#endif

/* How far a question has come. It is yours to allocate, and starts as all zeros. Keep the arguments the same until the
 * answer comes, or clear it. A call for another question starts it afresh. */
typedef struct bms_soc_survey_s bms_soc_survey_t;

/* `cells` gets those that bind a discharge and a charge. This takes one call more than there are cells. */
bms_soc_status_t bms_soc_string_limits(bms_soc_survey_t *survey, const bms_soc_gauge_t *gauge, bms_soc_string_t *string,
                                       const bms_soc_bounds_t *bounds, bms_soc_limits_t *limits, uint16_t cells[2]);

/* `cells` gets the one that ends a discharge, and the one that sets the time, which is another while charging. */
bms_soc_status_t bms_soc_string_forecast(bms_soc_survey_t *survey, const bms_soc_gauge_t *gauge,
                                         bms_soc_string_t *string, const bms_soc_bounds_t *bounds, float current_a,
                                         float power_w, bms_soc_forecast_t *forecast, uint16_t cells[2]);

bms_soc_status_t bms_soc_string_display(bms_soc_survey_t *survey, bms_soc_gauge_t *gauge, bms_soc_string_t *string,
                                        const bms_soc_bounds_t *bounds, float *soc);

/* This needs only one call. `cells` gets those of the least capacity and of the most resistance. */
void bms_soc_string_health(const bms_soc_gauge_t *gauge, bms_soc_string_t *string, bms_soc_health_t *health,
                           uint16_t cells[2]);

/* ---- layout: private ---- */

/* GENERATED */

struct bms_soc_survey_s {
    bms_soc_tally_t tally;
    uint16_t asked, question;
};

#ifdef __cplusplus
}
#endif

#endif
