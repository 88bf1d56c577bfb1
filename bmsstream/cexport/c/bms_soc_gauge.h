/* A fuel gauge for bms_soc.h: what is left, for how long, and how much power. Written by `bmsstream export-c`.
 *
 * These are estimates, and no substitute for protection circuits. No answer is ever NaN. A call that is given a bad
 * argument returns BMS_SOC_BAD_OPTION, changes no state, and answers with zeros.
 */
#ifndef BMS_SOC_GAUGE_H
#define BMS_SOC_GAUGE_H

#include "bms_soc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Start from BMS_SOC_DEFAULT_BOUNDS, and set what you know. Only bms_soc_limits reads the last four. */
typedef struct {
    float min_voltage_v, max_voltage_v;  /* if unknown, the trained ones */
    float horizon_s;                     /* up to a day; over 30 s the call costs more */
    float sigmas;                        /* to the safe side, up to 10; 0 gives the best guess */
    float max_discharge_a, max_charge_a; /* of either sign; if unknown, there is no such limit */
} bms_soc_bounds_t;

#define BMS_SOC_DEFAULT_BOUNDS {BMS_SOC_UNKNOWN, BMS_SOC_UNKNOWN, 10.0f, 2.0f, BMS_SOC_UNKNOWN, BMS_SOC_UNKNOWN}

/* The most that can flow for the whole horizon. The first two are negative, and any may be 0. */
typedef struct {
    float discharge_a, discharge_w, charge_a, charge_w;
} bms_soc_limits_t;

typedef struct {
    float charge_ah, energy_wh; /* left until the cut-off */
    float time_s;               /* until the cut-off, or until full if `charging` */
    float usable_soc;           /* charge_ah, over the same from full */
    float charge_sigma_ah, energy_sigma_wh, time_sigma_s;
    bool charging;
} bms_soc_forecast_t;

/* The capacity and the resistance are over the model's. */
typedef struct {
    float capacity, capacity_sigma, resistance, resistance_sigma, cycles;
} bms_soc_health_t;

/* What the gauge keeps of a cell's use. It is yours to allocate, and starts as all zeros. */
typedef struct bms_soc_gauge_s bms_soc_gauge_t;

/* Call this once after each bms_soc_step, and after each bms_soc_slept and bms_soc_set_soc that succeeds. */
void bms_soc_gauge_follow(bms_soc_gauge_t *gauge, const bms_soc_state_t *state);

bms_soc_status_t bms_soc_limits(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                const bms_soc_bounds_t *bounds, bms_soc_limits_t *limits);

/* With a current and a power of 0, the load goes on as it has lately. Else state one, negative to discharge. */
bms_soc_status_t bms_soc_forecast(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                  const bms_soc_bounds_t *bounds, float current_a, float power_w,
                                  bms_soc_forecast_t *forecast);

/* An SOC for a screen, which goes on smoothly from the one that this last gave. It costs as much as a forecast. */
bms_soc_status_t bms_soc_display(bms_soc_gauge_t *gauge, const bms_soc_state_t *state, const bms_soc_bounds_t *bounds,
                                 float *soc);

void bms_soc_health(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state, bms_soc_health_t *health);

/* ---- layout: private ---- */

/* GENERATED */

#ifdef __cplusplus
}
#endif

#endif
