/* ---- snapshot: a state as bytes for non-volatile memory ----
 *
 * Little-endian 32-bit words: "BSOC", the format's version, the length in bytes, the model's identity, the kept
 * state as far as this model uses its ring, and the CRC-32 of all before it.
 */

#define SAVED_MAGIC 0x434f5342u
#define SAVED_VERSION 3u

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
#if defined(__GNUC__) && __GNUC__ >= 8 && (defined(__ARM_FP) || !defined(__arm__))
#define UNROLLED _Pragma("GCC unroll 12")
#else
#define UNROLLED /* on a small core it only fills the flash */
#endif

INLINE uint32_t word_at(const uint8_t *bytes)
{
    return (uint32_t)bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

SHARED_SMALL void put_word(uint8_t *bytes, uint32_t word)
{
    for (uint32_t k = 0u; k < 4u; k++) {
        bytes[k] = (uint8_t)(word >> (8u * k));
    }
}

SHARED_SMALL uint32_t get_word(const uint8_t *bytes) { return word_at(bytes); }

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

/* The words before the ring, in each format. */
#define KEPT_BYTES offsetof(Cell, buffer.ring)
static const uint16_t kept_bytes[SAVED_VERSION] = {1140u, 1496u, KEPT_BYTES};
typedef char saved_bytes_are_enough[AT_KEPT + sizeof(Cell) + CRC_BYTES <= BMS_SOC_SAVED_BYTES ? 1 : -1];

static size_t ring_bytes(const Constants *model) { return 4u * (size_t)model->operators.slots * (size_t)model->channels; }

#ifdef BMS_SOC_NO_MIGRATIONS
#define OLDEST_VERSION SAVED_VERSION
#else
#define OLDEST_VERSION 1u
#include "migrations.c"
#endif

/* The word of sound bytes that belongs at this offset of a Cell. It is 0 if their format had none. */
SHARED_SMALL uint32_t saved_word(const uint8_t *bytes, size_t offset)
{
#ifndef BMS_SOC_NO_MIGRATIONS
    if (get_word(&bytes[AT_VERSION]) != SAVED_VERSION) {
        return former_word(bytes, offset);
    }
#endif
    return get_word(&bytes[AT_KEPT + offset]);
}

/* A CRC also holds for a state that was overwritten in RAM before it was saved. Its indices must do no harm. */
SMALL bool has_sound_indices(const Constants *model, const uint8_t *bytes)
{
    static const uint16_t offsets[] = {
        offsetof(Cell, buffer.head), offsetof(Cell, buffer.filled), offsetof(Cell, clock.second_ticks),
        offsetof(Cell, clock.phase), offsetof(Cell, clock.strays),  offsetof(Cell, clock.owed_s),
        offsetof(Cell, filter.turn), offsetof(Cell, lags.column),   offsetof(Cell, lifting.column)};
    const int32_t slots = model->operators.slots, columns = model->circuit.columns.count - 1;
    const int32_t limits[] = {slots, slots, TICKS_PER_S, PERIOD_S, RESTART_SAMPLES, PERIOD_S, TURNS, columns, columns};
    for (size_t k = 0u; k < sizeof offsets / sizeof offsets[0]; k++) {
        if (saved_word(bytes, offsets[k]) >= (uint32_t)limits[k]) {
            return false;
        }
    }
    return true;
}

SHARED_SMALL size_t bms_soc_save(const bms_soc_state_t *state, uint8_t *bytes, size_t size)
{
    const size_t length = AT_KEPT + KEPT_BYTES + ring_bytes(state->model) + CRC_BYTES;
    if (size < length) {
        return 0u;
    }
    put_word(&bytes[AT_MAGIC], SAVED_MAGIC);
    put_word(&bytes[AT_VERSION], SAVED_VERSION);
    put_word(&bytes[AT_LENGTH], (uint32_t)length);
    put_word(&bytes[AT_IDENTITY], state->model->identity);
    copy_words(&bytes[AT_KEPT], &state->kept, KEPT_BYTES + ring_bytes(state->model));
    put_word(&bytes[length - CRC_BYTES], checksum(bytes, length - CRC_BYTES));
    return length;
}

/* Whether the bytes are a whole state, of a format that this image knows. */
SHARED_SMALL bms_soc_status_t check_saved(const uint8_t *bytes, size_t size)
{
    if (size < AT_KEPT + CRC_BYTES || get_word(&bytes[AT_MAGIC]) != SAVED_MAGIC) {
        return BMS_SOC_DAMAGED;
    }
    const uint32_t length = get_word(&bytes[AT_LENGTH]), version = get_word(&bytes[AT_VERSION]);
    if (length < AT_KEPT + CRC_BYTES || length > size ||
        get_word(&bytes[length - CRC_BYTES]) != checksum(bytes, (size_t)length - CRC_BYTES)) {
        return BMS_SOC_DAMAGED;
    }
    if (version < OLDEST_VERSION || version > SAVED_VERSION) {
        return BMS_SOC_OTHER_VERSION;
    }
    return length - AT_KEPT - CRC_BYTES < kept_bytes[version - 1u] ? BMS_SOC_DAMAGED : BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_restore(bms_soc_state_t *state, const uint8_t *bytes, size_t size)
{
    const Constants *model = state->model;
    const bms_soc_status_t status = check_saved(bytes, size);
    if (status != BMS_SOC_OK) {
        return status;
    }
    if (get_word(&bytes[AT_IDENTITY]) != model->identity) {
        return BMS_SOC_OTHER_MODEL;
    }
    const uint32_t version = get_word(&bytes[AT_VERSION]);
    const size_t at_ring = AT_KEPT + (size_t)kept_bytes[version - 1u];
    if (get_word(&bytes[AT_LENGTH]) != at_ring + ring_bytes(model) + CRC_BYTES || !has_sound_indices(model, bytes)) {
        return BMS_SOC_DAMAGED;
    }
    copy_words(state->kept.buffer.ring, &bytes[at_ring], ring_bytes(model));
#ifndef BMS_SOC_NO_MIGRATIONS
    if (version != SAVED_VERSION) {
        restore_former(model, &state->kept, bytes);
        return BMS_SOC_OK;
    }
#endif
    copy_words(&state->kept, &bytes[AT_KEPT], KEPT_BYTES);
    return BMS_SOC_OK;
}
