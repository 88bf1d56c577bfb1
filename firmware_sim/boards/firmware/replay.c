/* Runs a whole log through the estimator at the emulator's full speed, and measures each step.
 *
 * In: four floats of options, then samples. Out: the size of a state, the ticks of a call that does nothing, and
 * then an estimate and a cost for each sample. ../boards.py has the same records.
 */
#include "bms_soc_model.h"
#include "board.h"

enum { BATCH = 32 };

typedef struct {
    uint32_t tick_ms;
    float values[3];
    uint32_t after_gap;
} sample_t;

typedef struct {
    bms_soc_estimate_t estimate;
    cost_t cost;
} result_t;

static bms_soc_state_t cell;
static sample_t samples[BATCH];
static result_t results[BATCH];

static void do_nothing(bms_soc_state_t *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                       bms_soc_estimate_t *estimate)
{
    (void)state, (void)tick_ms, (void)current_a, (void)voltage_v, (void)temperature_c, (void)estimate;
}

int main(void)
{
    float given[4];
    if (bulk_read(given, sizeof given) != sizeof given) {
        return 1;
    }
    const bms_soc_options_t options = {given[0], given[1], given[2], given[3] > 0.0f};
    if (bms_soc_init(&cell, &bms_soc_model, &options) != BMS_SOC_OK) {
        return 1;
    }
    const uint32_t opening[2] = {sizeof cell, measure(do_nothing, &cell, 0u, given, &results[0].estimate).timer_ticks};
    bulk_write(opening, sizeof opening);

    size_t count;
    while ((count = bulk_read(samples, sizeof samples) / sizeof samples[0]) > 0u) {
        for (size_t k = 0u; k < count; k++) {
            if (samples[k].after_gap != 0u) {
                bms_soc_mark_gap(&cell);
            }
            results[k].cost = measure(bms_soc_step, &cell, samples[k].tick_ms, samples[k].values, &results[k].estimate);
        }
        bulk_write(results, count * sizeof results[0]);
    }
    return 0;
}
