/* The loop that bench.py times the exported estimator with. */
#include "bms_soc_model.h"

__attribute__((visibility("default"))) void run_samples(size_t count, const uint32_t *tick_ms, const float *current_a,
                                                        const float *voltage_v, const float *temperature_c, float *soc)
{
    bms_soc_state_t state;
    bms_soc_estimate_t estimate;

    if (bms_soc_init(&state, &bms_soc_model, NULL) != BMS_SOC_OK) {
        return;
    }
    for (size_t k = 0; k < count; k++) {
        bms_soc_step(&state, tick_ms[k], current_a[k], voltage_v[k], temperature_c[k], &estimate);
        soc[k] = estimate.soc;
    }
}
