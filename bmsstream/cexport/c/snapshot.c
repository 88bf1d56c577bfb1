/* ---- snapshot: a state as bytes for non-volatile memory ----
 *
 * Little-endian 32-bit words: "BSOC", the format's version, the length in bytes, the model's identity, the kept
 * state, the ring, and the CRC-32 of all before it.
 */

#define SAVED_MAGIC 0x434f5342u
#define SAVED_VERSION 2u

/* A plain model's state is four times as long. To save it within a call's budget takes a CRC table for whole bytes,
 * and unrolled loops. That table follows from the one for four bits, since a CRC is linear in its input. */
#if HOLDS_PLAIN
#define TWO(x) (x), (x) ^ 0x77073096u
#define FOUR(x) TWO(x), TWO((x) ^ 0xee0e612cu)
#define EIGHT(x) FOUR(x), FOUR((x) ^ 0x076dc419u)
#define ROW(x) EIGHT(x), EIGHT((x) ^ 0x0edb8832u)
#define CRC_BITS 8
#define BULK SHARED_QUICK
#else
#define ROW(x) (x)
#define CRC_BITS 4
#define BULK SHARED_SMALL
#endif
#define BULK_BYTES 32u

INLINE uint32_t word_at(const uint8_t *bytes)
{
    return (uint32_t)bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

SHARED void put_word(uint8_t *bytes, uint32_t word)
{
    for (uint32_t k = 0u; k < 4u; k++) {
        bytes[k] = (uint8_t)(word >> (8u * k));
    }
}

SHARED uint32_t get_word(const uint8_t *bytes) { return word_at(bytes); }

INLINE uint32_t shift_out(const uint32_t *table, uint32_t crc, int32_t bits)
{
    UNROLLED
    for (int32_t done = 0; done < bits; done += CRC_BITS) {
        crc = (crc >> CRC_BITS) ^ table[crc & ((1u << CRC_BITS) - 1u)];
    }
    return crc;
}

/* zlib's CRC-32. */
BULK uint32_t checksum(const uint8_t *bytes, size_t size)
{
    static const uint32_t rows[1 << CRC_BITS] = {
        ROW(0x00000000u), ROW(0x1db71064u), ROW(0x3b6e20c8u), ROW(0x26d930acu), ROW(0x76dc4190u), ROW(0x6b6b51f4u),
        ROW(0x4db26158u), ROW(0x5005713cu), ROW(0xedb88320u), ROW(0xf00f9344u), ROW(0xd6d6a3e8u), ROW(0xcb61b38cu),
        ROW(0x9b64c2b0u), ROW(0x86d3d2d4u), ROW(0xa00ae278u), ROW(0xbdbdf21cu)};
    const uint32_t *table = rows;
    uint32_t crc = 0xffffffffu;
#if defined(__GNUC__)
    __asm__("" : "+r"(table)); /* else GCC adds the table's place in its section to every index */
#endif
    for (; HOLDS_PLAIN && size >= BULK_BYTES; size -= BULK_BYTES, bytes += BULK_BYTES) {
        UNROLLED
        for (size_t at = 0u; at < BULK_BYTES; at += 4u) {
            crc = shift_out(table, crc ^ word_at(&bytes[at]), 32);
        }
    }
    for (size_t k = 0u; k < size; k++) {
        crc = shift_out(table, crc ^ bytes[k], 8);
    }
    return ~crc;
}

INLINE void copy_word(uint8_t *to, const uint8_t *from)
{
    const uint32_t word = word_at(from);
    (void)memcpy(to, &word, sizeof word);
}

/* Copy words from the machine's byte order to little-endian. The way back is the same swap. */
BULK void copy_words(void *to, const void *from, size_t size)
{
    uint8_t *target = to;
    const uint8_t *source = from;
    for (; HOLDS_PLAIN && size >= BULK_BYTES; size -= BULK_BYTES, target += BULK_BYTES, source += BULK_BYTES) {
        UNROLLED
        for (size_t at = 0u; at < BULK_BYTES; at += 4u) {
            copy_word(&target[at], &source[at]);
        }
    }
    for (size_t at = 0u; at < size; at += 4u) {
        copy_word(&target[at], &source[at]);
    }
}

static size_t ring_bytes(const Model *m) { return 4u * (size_t)ring_size(m) * (size_t)channels(m); }

static size_t saved_bytes(const Model *m) { return AT_KEPT + sizeof(State) + ring_bytes(m) + CRC_BYTES; }

/* A CRC also holds for a state that was overwritten in RAM before it was saved. Its indices must do no harm.
 * Only the first five of these carry over from format 1. */
SMALL bool has_sound_indices(const Model *m, const uint8_t *kept, bool former)
{
    static const uint16_t offsets[] = {
        offsetof(State, head), offsetof(State, filled), offsetof(State, clock.second_ms), offsetof(State, clock.phase),
        offsetof(State, clock.strays), offsetof(State, clock.owed_s), offsetof(State, filter.turn),
        offsetof(State, lifting.column), offsetof(State, lags.column), offsetof(State, reading.lags.column),
        offsetof(State, lags.knot), offsetof(State, reading.lags.knot), offsetof(State, lags.row),
        offsetof(State, reading.lags.row)};
    static const uint8_t former_words[] = {121u, 122u, 5u, 6u, 10u};
    const int32_t columns = m->circuit.temperatures - 1, knots = m->circuit.knots - 1, rows = m->circuit.rows - 1;
    const int32_t limits[] = {ring_size(m), ring_size(m), SECOND_MS, PERIOD_S, RESTART_SAMPLES, PERIOD_S, TURNS,
                              columns, columns, columns, knots, knots, rows, rows};
    for (size_t k = 0u; k < (former ? sizeof former_words : sizeof offsets / sizeof offsets[0]); k++) {
        if (get_word(&kept[former ? 4u * former_words[k] : offsets[k]]) >= (uint32_t)limits[k]) {
            return false;
        }
    }
    return true;
}

INLINE void migrate(const Model *m, Cell *cell, const uint8_t *kept)
{
    State *s = &cell->kept;
    clear_words(s, sizeof *s);
    for (size_t k = 0u; k < sizeof moved / sizeof moved[0]; k++) {
        copy_words(&((uint8_t *)s)[4u * moved[k].to], &kept[4u * moved[k].from], 4u * moved[k].words);
    }
    s->doubts.resolution_v = COARSE_V;
    s->nominal_ah = m->capacity_ah;
    if (s->clock.started != 0) {
        s->belief.variance *= squared(FORMER_BAND_FACTOR);
        take_over(m, cell);
    }
}

SHARED_SMALL size_t bms_soc_save(const bms_soc_state_t *state, uint8_t *bytes, size_t size)
{
    const size_t length = saved_bytes(state->model);
    if (size < length) {
        return 0u;
    }
    put_word(&bytes[AT_MAGIC], SAVED_MAGIC);
    put_word(&bytes[AT_VERSION], SAVED_VERSION);
    put_word(&bytes[AT_LENGTH], (uint32_t)length);
    put_word(&bytes[AT_IDENTITY], state->model->identity);
    copy_words(&bytes[AT_KEPT], &state->kept, sizeof(State));
    copy_words(&bytes[AT_KEPT + sizeof(State)], state->ring, ring_bytes(state->model));
    put_word(&bytes[length - CRC_BYTES], checksum(bytes, length - CRC_BYTES));
    return length;
}

/* Whether the bytes are a whole state, of a format that this release knows. */
SHARED_SMALL bms_soc_status_t check_saved(const uint8_t *bytes, size_t size)
{
    if (size < AT_KEPT + CRC_BYTES || get_word(&bytes[AT_MAGIC]) != SAVED_MAGIC) {
        return BMS_SOC_DAMAGED;
    }
    const uint32_t length = get_word(&bytes[AT_LENGTH]);
    if (length < AT_KEPT + CRC_BYTES || length > size ||
        get_word(&bytes[length - CRC_BYTES]) != checksum(bytes, (size_t)length - CRC_BYTES)) {
        return BMS_SOC_DAMAGED;
    }
    return get_word(&bytes[AT_VERSION]) - 1u < SAVED_VERSION ? BMS_SOC_OK : BMS_SOC_OTHER_VERSION;
}

SHARED_SMALL bms_soc_status_t bms_soc_restore(bms_soc_state_t *state, const uint8_t *bytes, size_t size)
{
    const Model *m = state->model;
    const bms_soc_status_t status = check_saved(bytes, size);
    if (status != BMS_SOC_OK) {
        return status;
    }
    const bool former = get_word(&bytes[AT_VERSION]) == 1u;
    const size_t kept_bytes = former ? 4u * FORMER_WORDS : sizeof(State), length = (size_t)get_word(&bytes[AT_LENGTH]);
    if (get_word(&bytes[AT_IDENTITY]) != m->identity) {
        return BMS_SOC_OTHER_MODEL;
    }
    if (length != AT_KEPT + kept_bytes + ring_bytes(m) + CRC_BYTES || !has_sound_indices(m, &bytes[AT_KEPT], former)) {
        return BMS_SOC_DAMAGED;
    }
    copy_words(state->ring, &bytes[AT_KEPT + kept_bytes], ring_bytes(m));
    if (former) {
        migrate(m, state, &bytes[AT_KEPT]);
    } else {
        copy_words(&state->kept, &bytes[AT_KEPT], sizeof(State));
    }
    return BMS_SOC_OK;
}
