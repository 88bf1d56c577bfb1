/* ---- calls: the public ones, which check their arguments ----
 *
 * A cell's saved bytes are little-endian 32-bit words: "BSD" and the format's version, its differences with their
 * covariance, and the CRC-32 of all before it.
 */

#define MOST_CELLS 10000u
#define CELL_MAGIC 0x01445342u

enum { CELL_WORDS_BYTES = offsetof(Delta, voltage_v), CELL_CRC_AT = 4 + CELL_WORDS_BYTES };

SHARED_SMALL bms_soc_status_t bms_soc_string_init(bms_soc_string_t *string, bms_soc_delta_t *deltas, size_t cells,
                                                  const bms_soc_model_t *model, const bms_soc_options_t *options)
{
    const bms_soc_status_t status =
        cells >= 1u && cells <= MOST_CELLS ? bms_soc_init(&string->mean, model, options) : BMS_SOC_BAD_OPTION;
    if (status == BMS_SOC_OK) {
        (void)memset(string, 0, offsetof(String, mean));
        string->deltas = deltas;
        string->cells = cells;
        for (size_t k = 0u; k < cells; k++) {
            start_delta(&deltas[k]);
        }
    }
    return status;
}

void bms_soc_string_step(bms_soc_string_t *string, uint32_t tick_ms, float current_a, const float *voltages_v,
                         const float *temperatures_c, size_t groups, const float *balancing_a,
                         bms_soc_estimate_t *estimate)
{
    take_string(string->mean.model, string, tick_ms, current_a, voltages_v, temperatures_c,
                temperatures_c != NULL ? groups : 0u, balancing_a, estimate);
}

SHARED_SMALL bms_soc_status_t bms_soc_string_cell(const bms_soc_string_t *string, size_t cell, bms_soc_cell_t *found)
{
    const Model *m = string->mean.model;
    const State *s = &string->mean.kept;
    clear_words(found, sizeof *found);
    if (cell >= string->cells) {
        return BMS_SOC_BAD_OPTION;
    }
    const Delta *d = &string->deltas[cell];
    found->soc = clamp(mean_soc(s) + delta_now(string, cell), 0.0f, 1.0f);
    found->soc_sigma = cell_sigma(d, band(m, s));
    found->capacity_ah = m->capacity_ah / soc_per_charge(s, &s->belief) / (1.0f + d->mean[DELTA_FADE]);
    found->resistance = 1.0f + d->mean[DELTA_RESISTANCE];
    found->leak_per_day = 24.0f * d->mean[DELTA_LEAK];
    found->flags = suspicion(d) | (d->doubted != 0 ? BMS_SOC_CELL_DOUBTED : 0u);
    return BMS_SOC_OK;
}

/* As `PackEstimates.string` in Python. Charges are over the mean cell's capacity until the end. */
SHARED_SMALL void bms_soc_string_figures(const bms_soc_string_t *string, bms_soc_figures_t *figures)
{
    const Model *m = string->mean.model;
    const State *s = &string->mean.kept;
    const float usual_soc = mean_soc(s), mean_sigma = band(m, s);
    float held = 1e9f, room = 1e9f, total = 0.0f, lowest = 1.0f, highest = 0.0f;
    size_t emptiest = 0u, fullest = 0u;
    for (size_t k = 0u; k < string->cells; k++) {
        const float soc = clamp(usual_soc + delta_now(string, k), 0.0f, 1.0f);
        const float capacity = 1.0f / (1.0f + string->deltas[k].mean[DELTA_FADE]);
        if (soc * capacity < held) {
            held = soc * capacity;
            emptiest = k;
        }
        if (capacity - soc * capacity < room) {
            room = capacity - soc * capacity;
            fullest = k;
        }
        lowest = lesser(lowest, soc);
        highest = greater(highest, soc);
        total += soc;
    }
    const Delta *low = &string->deltas[emptiest], *high = &string->deltas[fullest];
    const float usable = held + room, soc = usable > 0.0f ? held / usable : 0.0f;
    const float doubt = between(cell_sigma(low, mean_sigma) / (1.0f + low->mean[DELTA_FADE]),
                                cell_sigma(high, mean_sigma) / (1.0f + high->mean[DELTA_FADE]), soc);
    figures->soc = soc;
    figures->soc_sigma = doubt < 0.5f * usable ? doubt / usable : 0.5f;
    figures->soc_min = lowest;
    figures->soc_max = highest;
    figures->soc_mean = total / (float)string->cells;
    figures->capacity_ah = usable * m->capacity_ah / soc_per_charge(s, &s->belief);
    figures->limiting_cell = (uint16_t)emptiest;
    figures->charge_limiting_cell = (uint16_t)fullest;
}

SHARED_SMALL bms_soc_status_t bms_soc_string_select(bms_soc_string_t *string, size_t cell)
{
    bms_soc_unselected_t *was = &string->unselected;
    State *s = &string->mean.kept;
    if (cell >= string->cells && cell != BMS_SOC_MEAN_CELL) {
        return BMS_SOC_BAD_OPTION;
    }
    if (was->is_held) {
        s->belief = was->belief;
        s->reading.lowest_soc = was->lowest_soc;
        s->reading.highest_soc = was->highest_soc;
        s->voltage_v = was->voltage_v;
    }
    was->is_held = cell != BMS_SOC_MEAN_CELL;
    if (was->is_held) {
        was->belief = s->belief;
        was->lowest_soc = s->reading.lowest_soc;
        was->highest_soc = s->reading.highest_soc;
        was->voltage_v = s->voltage_v;
        select_cell(string, cell, s);
    }
    return BMS_SOC_OK;
}

/* The differences are saved as they stand now, since the laps are not. */
SHARED_SMALL bms_soc_status_t bms_soc_string_save_cell(const bms_soc_string_t *string, size_t cell,
                                                       uint8_t bytes[BMS_SOC_CELL_BYTES])
{
    if (cell >= string->cells) {
        return BMS_SOC_BAD_OPTION;
    }
    const float behind = cell >= string->turn ? 1.0f : 0.0f;
    Delta now = string->deltas[cell];
    predict_delta(&now, string->since_soc + behind * string->lap_soc, string->since_h + behind * string->lap_h);
    put_word(bytes, CELL_MAGIC);
    copy_words(&bytes[4], &now, CELL_WORDS_BYTES);
    put_word(&bytes[CELL_CRC_AT], checksum(bytes, CELL_CRC_AT));
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_string_restore_cell(bms_soc_string_t *string, size_t cell,
                                                          const uint8_t bytes[BMS_SOC_CELL_BYTES])
{
    if (cell >= string->cells || string->voltage_v.value != 0.0f) {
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
