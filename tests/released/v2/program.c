/* What the headers of this release declared for a program to use. It must compile and link for good. */
#include "bms_soc_gauge.h"
#include "bms_soc_life.h"
#include "bms_soc_string.h"
#include "bms_soc_survey.h"
#include "bms_soc_model.h"

bms_soc_status_t bms_soc_init(bms_soc_state_t *state, const bms_soc_model_t *model, const bms_soc_options_t *options);
void bms_soc_step(bms_soc_state_t *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                  bms_soc_estimate_t *estimate);
void bms_soc_mark_gap(bms_soc_state_t *state);
size_t bms_soc_save(const bms_soc_state_t *state, uint8_t *bytes, size_t size);
bms_soc_status_t bms_soc_restore(bms_soc_state_t *state, const uint8_t *bytes, size_t size);
uint32_t bms_soc_model_id(const bms_soc_model_t *model);
void bms_soc_gauge_follow(bms_soc_gauge_t *gauge, const bms_soc_state_t *state);
bms_soc_status_t bms_soc_limits(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                const bms_soc_bounds_t *bounds, bms_soc_limits_t *limits);
bms_soc_status_t bms_soc_forecast(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                  const bms_soc_bounds_t *bounds, float current_a, float power_w,
                                  bms_soc_forecast_t *forecast);
bms_soc_status_t bms_soc_display(bms_soc_gauge_t *gauge, const bms_soc_state_t *state, const bms_soc_bounds_t *bounds,
                                 float *soc);
void bms_soc_health(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state, bms_soc_health_t *health);
bms_soc_status_t bms_soc_slept(bms_soc_state_t *state, float duration_s, float charge_ah);
bms_soc_status_t bms_soc_set_soc(bms_soc_state_t *state, float soc, float sigma);
void bms_soc_save_brief(const bms_soc_state_t *state, const bms_soc_gauge_t *gauge, uint8_t bytes[BMS_SOC_BRIEF_BYTES]);
bms_soc_status_t bms_soc_carry_over(bms_soc_state_t *state, bms_soc_gauge_t *gauge, const uint8_t *bytes, size_t size);
void bms_soc_seal(uint8_t *slot, size_t size, uint32_t count);
uint32_t bms_soc_seal_count(const uint8_t *slot, size_t size);
bms_soc_status_t bms_soc_string_init(bms_soc_string_t *string, bms_soc_delta_t *deltas, size_t cells,
                                     const bms_soc_model_t *model, const bms_soc_options_t *options);
void bms_soc_string_step(bms_soc_string_t *string, uint32_t tick_ms, float current_a, const float *voltages_v,
                         const float *temperatures_c, size_t groups, const float *balancing_a,
                         bms_soc_estimate_t *estimate);
bms_soc_status_t bms_soc_string_cell(const bms_soc_string_t *string, size_t cell, bms_soc_cell_t *found);
void bms_soc_string_figures(const bms_soc_string_t *string, bms_soc_figures_t *figures);
bms_soc_status_t bms_soc_string_select(bms_soc_string_t *string, size_t cell);
bms_soc_status_t bms_soc_string_save_cell(const bms_soc_string_t *string, size_t cell,
                                          uint8_t bytes[BMS_SOC_CELL_BYTES]);
bms_soc_status_t bms_soc_string_restore_cell(bms_soc_string_t *string, size_t cell,
                                             const uint8_t bytes[BMS_SOC_CELL_BYTES]);
bms_soc_status_t bms_soc_string_limits(bms_soc_survey_t *survey, const bms_soc_gauge_t *gauge, bms_soc_string_t *string,
                                       const bms_soc_bounds_t *bounds, bms_soc_limits_t *limits, uint16_t cells[2]);
bms_soc_status_t bms_soc_string_forecast(bms_soc_survey_t *survey, const bms_soc_gauge_t *gauge,
                                         bms_soc_string_t *string, const bms_soc_bounds_t *bounds, float current_a,
                                         float power_w, bms_soc_forecast_t *forecast, uint16_t cells[2]);
bms_soc_status_t bms_soc_string_display(bms_soc_survey_t *survey, bms_soc_gauge_t *gauge, bms_soc_string_t *string,
                                        const bms_soc_bounds_t *bounds, float *soc);
void bms_soc_string_health(const bms_soc_gauge_t *gauge, bms_soc_string_t *string, bms_soc_health_t *health,
                           uint16_t cells[2]);

typedef void (*call_t)(void);
const call_t calls[] = {
    (call_t)bms_soc_init, (call_t)bms_soc_step, (call_t)bms_soc_mark_gap, (call_t)bms_soc_save,
    (call_t)bms_soc_restore, (call_t)bms_soc_model_id, (call_t)bms_soc_gauge_follow, (call_t)bms_soc_limits,
    (call_t)bms_soc_forecast, (call_t)bms_soc_display, (call_t)bms_soc_health, (call_t)bms_soc_slept,
    (call_t)bms_soc_set_soc, (call_t)bms_soc_save_brief, (call_t)bms_soc_carry_over, (call_t)bms_soc_seal,
    (call_t)bms_soc_seal_count, (call_t)bms_soc_string_init, (call_t)bms_soc_string_step,
    (call_t)bms_soc_string_cell, (call_t)bms_soc_string_figures, (call_t)bms_soc_string_select,
    (call_t)bms_soc_string_save_cell, (call_t)bms_soc_string_restore_cell, (call_t)bms_soc_string_limits,
    (call_t)bms_soc_string_forecast, (call_t)bms_soc_string_display, (call_t)bms_soc_string_health
};

#define HOLDS(name, condition) typedef char name[(condition) ? 1 : -1]
#define AT(kind, member, word) HOLDS(kind##_##member, offsetof(bms_soc_##kind##_t, member) == 4 * word)
AT(options, initial_soc, 0); AT(options, capacity_ah, 1); AT(options, temperature_c, 2); AT(options, calibrated, 3);
AT(estimate, soc, 0); AT(estimate, soc_sigma, 1); AT(estimate, soc_modal, 2); AT(estimate, soc_ekf, 3);
AT(estimate, soc_coulomb, 4); AT(estimate, voltage_model_v, 5); AT(estimate, capacity_ah, 6);
AT(estimate, current_offset_a, 7); AT(estimate, flags, 8);
AT(bounds, min_voltage_v, 0); AT(bounds, max_voltage_v, 1); AT(bounds, horizon_s, 2); AT(bounds, sigmas, 3);
AT(bounds, max_discharge_a, 4); AT(bounds, max_charge_a, 5);
AT(limits, discharge_a, 0); AT(limits, discharge_w, 1); AT(limits, charge_a, 2); AT(limits, charge_w, 3);
AT(forecast, charge_ah, 0); AT(forecast, energy_wh, 1); AT(forecast, time_s, 2); AT(forecast, usable_soc, 3);
AT(forecast, charge_sigma_ah, 4); AT(forecast, energy_sigma_wh, 5); AT(forecast, time_sigma_s, 6);
AT(forecast, charging, 7);
AT(health, capacity, 0); AT(health, capacity_sigma, 1); AT(health, resistance, 2); AT(health, resistance_sigma, 3);
AT(health, cycles, 4);
AT(cell, soc, 0); AT(cell, soc_sigma, 1); AT(cell, capacity_ah, 2); AT(cell, resistance, 3); AT(cell, leak_per_day, 4);
AT(cell, flags, 5);
AT(figures, soc, 0); AT(figures, soc_sigma, 1); AT(figures, soc_min, 2); AT(figures, soc_max, 3);
AT(figures, soc_mean, 4); AT(figures, capacity_ah, 5); AT(figures, limiting_cell, 6);
HOLDS(sizes, BMS_SOC_BRIEF_BYTES == 88 && BMS_SOC_SEAL_BYTES == 8 && BMS_SOC_CELL_BYTES == 64);
HOLDS(old_saves_fit, BMS_SOC_SAVED_BYTES >= 2296);
HOLDS(flags, BMS_SOC_CELL_WEAK == 1 && BMS_SOC_CELL_LEAKING == 2 && BMS_SOC_CELL_DOUBTED == 4);

int main(void)
{
    static bms_soc_state_t state;
    const bms_soc_options_t options = BMS_SOC_DEFAULT_OPTIONS;
    return (int)bms_soc_init(&state, &bms_soc_model, &options);
}
