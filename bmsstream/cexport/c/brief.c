/* ---- brief: the small saved state, and the seal that says which of two slots is the newer ----
 *
 * A brief state is little-endian 32-bit words: "BSB" and the format's version, the model's identity, what was learned,
 * what the gauge has learned, and the CRC-32 of all before it.
 */

#define BRIEF_MAGIC 0x01425342u

enum { LEARNED_WORDS = sizeof(Learned) / 4u, GAUGE_WORDS = 5 };
enum { AT_LEARNED = 8, AT_GAUGE = AT_LEARNED + 4 * LEARNED_WORDS, AT_BRIEF_CRC = AT_GAUGE + 4 * GAUGE_WORDS };

/* Where each word of `Learned` stands in a Cell, and each of the gauge's in a Usage. */
static const uint16_t places[LEARNED_WORDS] = {
@LEARNED@
};
static const uint8_t gauge_places[GAUGE_WORDS] = {offsetof(Usage, steps), offsetof(Usage, stop_rate),
                                                  offsetof(Usage, tail_h), offsetof(Usage, shown_soc),
                                                  offsetof(Usage, lowest_v)};

SHARED_SMALL void bms_soc_save_brief(const bms_soc_state_t *state, const bms_soc_gauge_t *gauge,
                                     uint8_t bytes[BMS_SOC_BRIEF_BYTES])
{
    put_word(bytes, BRIEF_MAGIC);
    put_word(&bytes[4], state->model->identity);
    for (size_t k = 0u; k < LEARNED_WORDS; k++) {
        copy_words(&bytes[AT_LEARNED + 4u * k], &((const uint8_t *)&state->kept)[places[k]], 4u);
    }
    for (size_t k = 0u; k < GAUGE_WORDS; k++) {
        put_word(&bytes[AT_GAUGE + 4u * k], 0u);
        if (gauge != NULL) {
            copy_words(&bytes[AT_GAUGE + 4u * k], &((const uint8_t *)gauge)[gauge_places[k]], 4u);
        }
    }
    put_word(&bytes[AT_BRIEF_CRC], checksum(bytes, AT_BRIEF_CRC));
}

/* Fill `learned` from the bytes of bms_soc_save. */
INLINE bms_soc_status_t pick_learned(const uint8_t *bytes, size_t size, Learned *learned)
{
    const bms_soc_status_t status = check_saved(bytes, size);
    for (size_t k = 0u; status == BMS_SOC_OK && k < LEARNED_WORDS; k++) {
        const uint32_t word = saved_word(bytes, places[k]);
        (void)memcpy(&((uint8_t *)learned)[4u * k], &word, sizeof word);
    }
    return status;
}

SHARED_SMALL bms_soc_status_t bms_soc_carry_over(bms_soc_state_t *state, bms_soc_gauge_t *gauge, const uint8_t *bytes,
                                                 size_t size)
{
    const bool is_brief = size >= BMS_SOC_BRIEF_BYTES && (get_word(bytes) ^ BRIEF_MAGIC) << 8 == 0u;
    bms_soc_status_t status = BMS_SOC_OK;
    Learned learned;
    clear_words(&learned, sizeof learned);
    if (state->kept.clock.started) {
        status = BMS_SOC_BAD_OPTION;
    } else if (!is_brief) {
        status = pick_learned(bytes, size, &learned);
    } else if (get_word(bytes) != BRIEF_MAGIC) {
        status = BMS_SOC_OTHER_VERSION;
    } else if (get_word(&bytes[AT_BRIEF_CRC]) != checksum(bytes, AT_BRIEF_CRC)) {
        status = BMS_SOC_DAMAGED;
    } else {
        copy_words(&learned, &bytes[AT_LEARNED], sizeof learned);
    }
    if (status != BMS_SOC_OK) {
        return status;
    }
    const bool same_model = get_word(&bytes[is_brief ? 4 : AT_IDENTITY]) == state->model->identity;
    if (!carry_over(state->model, &state->kept, &learned, same_model)) {
        return BMS_SOC_OTHER_MODEL;
    }
    for (size_t k = 0u; is_brief && gauge != NULL && k < GAUGE_WORDS; k++) {
        copy_words(&((uint8_t *)gauge)[gauge_places[k]], &bytes[AT_GAUGE + 4u * k], 4u);
    }
    return BMS_SOC_OK;
}

SHARED_SMALL void bms_soc_seal(uint8_t *slot, size_t size, uint32_t count)
{
    if (size >= BMS_SOC_SEAL_BYTES) {
        put_word(&slot[size - 8u], count);
        put_word(&slot[size - 4u], checksum(slot, size - 4u));
    }
}

/* Erased memory is all ones, which is no count. */
SHARED_SMALL uint32_t bms_soc_seal_count(const uint8_t *slot, size_t size)
{
    const bool whole = size >= BMS_SOC_SEAL_BYTES && get_word(&slot[size - 4u]) == checksum(slot, size - 4u);
    return whole && get_word(&slot[size - 8u]) != UINT32_MAX ? get_word(&slot[size - 8u]) : 0u;
}
