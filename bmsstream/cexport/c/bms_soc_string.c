/* The string estimator. Leave this file out of an image for one cell. Written by `bmsstream export-c`.
 *
 * A part that is named for a Python module is generated from it. `mean` is the mean cell's state.
 */
#include "bms_soc_string.h"

#include "shared.h"

/* GENERATED */

/* ---- the public calls, which check their arguments ----
 *
 * A cell's saved bytes are little-endian 32-bit words: "BSD" and the format's version, its differences with their
 * covariance, and the CRC-32 of all before it.
 */

#define LONGEST_STRING 10000u
#define CELL_MAGIC 0x01445342u

enum { CELL_WORDS_BYTES = offsetof(Delta, voltage_v), CELL_CRC_AT = 4 + CELL_WORDS_BYTES };

INLINE bool has_cell(const bms_soc_string_t *string, size_t cell) { return cell < (size_t)string->laps.cells; }

SHARED_SMALL bms_soc_status_t bms_soc_string_init(bms_soc_string_t *string, bms_soc_delta_t *deltas, size_t cells,
                                                  const bms_soc_model_t *model, const bms_soc_options_t *options)
{
    const bms_soc_status_t status =
        cells >= 1u && cells <= LONGEST_STRING ? bms_soc_init(&string->mean, model, options) : BMS_SOC_BAD_OPTION;
    if (status == BMS_SOC_OK) {
        (void)memset(string, 0, offsetof(bms_soc_string_t, mean));
        string->deltas = deltas;
        string->laps.cells = (int32_t)cells;
        for (size_t k = 0u; k < cells; k++) {
            start_delta(model, &deltas[k]);
        }
    }
    return status;
}

void bms_soc_string_step(bms_soc_string_t *string, uint32_t tick_ms, float current_a, const float *voltages_v,
                         const float *temperatures_c, size_t groups, const float *balancing_a,
                         bms_soc_estimate_t *estimate)
{
    const Constants *model = string->mean.model;
    const int32_t probes = temperatures_c != NULL ? (int32_t)groups : 0;
    const Inputs inputs = {voltages_v, temperatures_c, probes, balancing_a, balancing_a != NULL};
    Cell *mean = &string->mean.kept;
    const uint32_t flags = take_string(model, mean, &string->laps, string->deltas, tick_ms, current_a, &inputs);
    *estimate = report(model, mean, flags);
}

SHARED_SMALL bms_soc_status_t bms_soc_string_cell(const bms_soc_string_t *string, size_t cell, bms_soc_cell_t *found)
{
    clear_words(found, sizeof *found);
    if (!has_cell(string, cell)) {
        return BMS_SOC_BAD_OPTION;
    }
    const Estimate usual = report(string->mean.model, &string->mean.kept, 0u);
    const Delta *delta = &string->deltas[cell];
    found->soc = cell_soc(&string->mean.kept, &string->laps, delta, (int32_t)cell);
    found->soc_sigma = cell_sigma(delta, usual.soc_sigma);
    found->capacity_ah = cell_capacity_ah(delta, usual.capacity_ah);
    found->resistance = 1.0f + delta->mean[DELTA_RESISTANCE];
    found->leak_per_day = 24.0f * delta->mean[DELTA_LEAK];
    found->flags = suspicion(delta) | (delta->doubted ? BMS_SOC_CELL_DOUBTED : 0u);
    return BMS_SOC_OK;
}

SHARED_SMALL void bms_soc_string_figures(const bms_soc_string_t *string, bms_soc_figures_t *figures)
{
    const Estimate usual = report(string->mean.model, &string->mean.kept, 0u);
    Extremes found;
    clear_words(&found, sizeof found);
    for (int32_t k = 0; k < string->laps.cells; k++) {
        const Delta *delta = &string->deltas[k];
        const float soc = cell_soc(&string->mean.kept, &string->laps, delta, k);
        add_cell(&found, k, soc, cell_capacity_ah(delta, usual.capacity_ah));
    }
    const Delta *low = &string->deltas[found.emptiest], *high = &string->deltas[found.fullest];
    const float low_ah = cell_sigma(low, usual.soc_sigma) * cell_capacity_ah(low, usual.capacity_ah);
    const float high_ah = cell_sigma(high, usual.soc_sigma) * cell_capacity_ah(high, usual.capacity_ah);
    figures->soc = usable_soc(&found);
    figures->soc_sigma = usable_sigma(&found, low_ah, high_ah);
    figures->soc_min = found.lowest_soc;
    figures->soc_max = found.highest_soc;
    figures->soc_mean = found.total_soc / (float)string->laps.cells;
    figures->capacity_ah = found.held_ah + found.room_ah;
    figures->limiting_cell = (uint16_t)found.emptiest;
    figures->charge_limiting_cell = (uint16_t)found.fullest;
}

SHARED_SMALL bms_soc_status_t bms_soc_string_select(bms_soc_string_t *string, size_t cell)
{
    bms_soc_unselected_t *was = &string->unselected;
    Cell *mean = &string->mean.kept;
    if (!has_cell(string, cell) && cell != BMS_SOC_MEAN_CELL) {
        return BMS_SOC_BAD_OPTION;
    }
    if (was->is_held) {
        mean->belief = was->belief;
        mean->modal = was->modal;
        mean->voltage_v = was->voltage_v;
    }
    was->is_held = cell != BMS_SOC_MEAN_CELL;
    if (was->is_held) {
        was->belief = mean->belief;
        was->modal = mean->modal;
        was->voltage_v = mean->voltage_v;
        select_cell(mean, &string->laps, &string->deltas[cell], (int32_t)cell);
    }
    return BMS_SOC_OK;
}

/* The differences are saved as they stand now, since the laps are not. */
SHARED_SMALL bms_soc_status_t bms_soc_string_save_cell(const bms_soc_string_t *string, size_t cell,
                                                       uint8_t bytes[BMS_SOC_CELL_BYTES])
{
    if (!has_cell(string, cell)) {
        return BMS_SOC_BAD_OPTION;
    }
    Delta now = string->deltas[cell];
    catch_up(&string->laps, &now, (int32_t)cell);
    put_word(bytes, CELL_MAGIC);
    copy_words(&bytes[4], &now, CELL_WORDS_BYTES);
    put_word(&bytes[CELL_CRC_AT], checksum(bytes, CELL_CRC_AT));
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_string_restore_cell(bms_soc_string_t *string, size_t cell,
                                                          const uint8_t bytes[BMS_SOC_CELL_BYTES])
{
    if (!has_cell(string, cell) || string->laps.voltage_v.value != 0.0f) {
        return BMS_SOC_BAD_OPTION;
    }
    if (get_word(&bytes[CELL_CRC_AT]) != checksum(bytes, CELL_CRC_AT) || (get_word(bytes) ^ CELL_MAGIC) << 8 != 0u) {
        return BMS_SOC_DAMAGED;
    }
    if (get_word(bytes) != CELL_MAGIC) {
        return BMS_SOC_OTHER_VERSION;
    }
    copy_words(&string->deltas[cell], &bytes[4], CELL_WORDS_BYTES);
    return BMS_SOC_OK;
}
