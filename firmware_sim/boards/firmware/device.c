/* A device under test: it answers each sample frame with an estimate, and each reset with a hello.
 * docs/wire.md has the frames. For a board of your own, supply the three uart_ functions of board.h.
 * With DEVICE_CELLS it takes the voltages of up to so many cells in series, and answers with the string's figures.
 * With DEVICE_MODAL it runs the small estimator.
 */
#include <string.h>

#include "board.h"

#ifdef DEVICE_MODAL
#include "bms_modal_model.h"
#define BMS(name) bms_modal_##name
#else
#include "bms_soc_model.h"
#include "bms_soc_string.h"
#define BMS(name) bms_soc_##name
#endif

/* Frames carry no options, so they are built in. */
#ifndef DEVICE_CAPACITY_AH
#define DEVICE_CAPACITY_AH NAN
#endif
#ifndef DEVICE_TEMPERATURE_C
#define DEVICE_TEMPERATURE_C NAN
#endif
#ifndef DEVICE_CALIBRATED
#define DEVICE_CALIBRATED false
#endif

enum { AT_TYPE = 2, AT_LENGTH = 3, AT_COMPLEMENT = 4, AT_SEQUENCE = 5, AT_PAYLOAD = 7, CRC_BYTES = 4 };
enum { SAMPLE = 1, ESTIMATE = 2, RESET = 3, HELLO = 4, CELLS = 5 };
enum { SAMPLE_BYTES = 17, RESET_BYTES = 4, ESTIMATE_WORDS = 9, SYNC_0 = 0xa5, SYNC_1 = 0xc3, AFTER_GAP = 1 };

#define CELL_REJECTED 16384u

#ifdef DEVICE_MODAL
static bms_modal_state_t state;
static bms_modal_options_t options = {NAN, DEVICE_CAPACITY_AH, DEVICE_TEMPERATURE_C};
#else
static bms_soc_string_t string; /* a lone cell uses only its mean cell */
#define state string.mean
static bms_soc_options_t options = {NAN, DEVICE_CAPACITY_AH, DEVICE_TEMPERATURE_C, DEVICE_CALIBRATED};
#endif
static uint8_t received[AT_PAYLOAD + 255 + CRC_BYTES];
static size_t held;

static uint32_t crc32(const uint8_t *bytes, size_t count)
{
    uint32_t crc = 0xffffffffu;
    for (size_t bit = 0u; bit < 8u * count; bit++) {
        const uint32_t differs = (crc ^ ((uint32_t)bytes[bit / 8u] >> (bit % 8u))) & 1u;
        crc = (crc >> 1) ^ (differs * 0xedb88320u);
    }
    return ~crc;
}

/* Frames are little-endian, and so is every board here. */
static uint32_t word_at(size_t at)
{
    uint32_t word;
    memcpy(&word, &received[at], sizeof word);
    return word;
}

static float float_at(size_t at)
{
    float number;
    memcpy(&number, &received[at], sizeof number);
    return number;
}

/* Answer the frame at the start of `received`. */
static void answer(uint8_t type, const void *payload, uint8_t length)
{
    uint8_t frame[AT_PAYLOAD + 4 * ESTIMATE_WORDS + CRC_BYTES] = {
        SYNC_0, SYNC_1, type, length, (uint8_t)~length, received[AT_SEQUENCE], received[AT_SEQUENCE + 1]};
    const size_t end = (size_t)AT_PAYLOAD + length;
    memcpy(&frame[AT_PAYLOAD], payload, length);
    const uint32_t crc = crc32(&frame[AT_TYPE], end - AT_TYPE);
    memcpy(&frame[end], &crc, sizeof crc);
    uart_write(frame, end + CRC_BYTES);
}

#ifdef DEVICE_CELLS

static bms_soc_delta_t deltas[DEVICE_CELLS];
static float voltages_v[DEVICE_CELLS];
static size_t cells;

/* A voltage whose frame is lost must not pass for a new one. */
static void forget_voltages(void)
{
    for (size_t k = 0u; k < cells; k++) {
        voltages_v[k] = NAN;
    }
}

/* The first such frame after a reset says how many cells there are. */
static void take_voltages(void)
{
    const size_t first = word_at(AT_PAYLOAD) & 0xffffu, all = word_at(AT_PAYLOAD) >> 16;
    if (cells == 0u && all <= DEVICE_CELLS &&
        bms_soc_string_init(&string, deltas, all, &bms_soc_model, &options) == BMS_SOC_OK) {
        cells = all;
        forget_voltages();
    }
    for (size_t k = 0u; all == cells && first + k < cells && 8u + 4u * k <= received[AT_LENGTH]; k++) {
        voltages_v[first + k] = float_at(AT_PAYLOAD + 4u + 4u * k);
    }
}

static bool step(uint32_t tick_ms, float current_a, float voltage_v, float temperature_c, bms_soc_estimate_t *estimate)
{
    bms_soc_figures_t figures;
    (void)voltage_v;
    if (cells == 0u) {
        return false;
    }
    bms_soc_string_step(&string, tick_ms, current_a, voltages_v, &temperature_c, 1u, NULL, estimate);
    bms_soc_string_figures(&string, &figures);
    estimate->soc = figures.soc;
    estimate->soc_sigma = figures.soc_sigma;
    estimate->capacity_ah = figures.capacity_ah;
    for (size_t k = 0u; k < cells && (estimate->flags & BMS_SOC_REJECTED) == 0u; k++) {
        bms_soc_cell_t found;
        (void)bms_soc_string_cell(&string, k, &found);
        estimate->flags |= (found.flags & BMS_SOC_CELL_DOUBTED) != 0u ? CELL_REJECTED : 0u;
    }
    forget_voltages();
    return true;
}

#else

static bool step(uint32_t tick_ms, float current_a, float voltage_v, float temperature_c, BMS(estimate_t) *estimate)
{
    BMS(step)(&state, tick_ms, current_a, voltage_v, temperature_c, estimate);
    return true;
}

#endif

static bool reset(float soc)
{
#ifdef DEVICE_CELLS
    cells = 0u;
#endif
    options.initial_soc = soc >= 0.0f && soc <= 1.0f ? soc : NAN;
    return BMS(init)(&state, &BMS(model), &options) == 0;
}

static void take_frame(void)
{
    if (received[AT_TYPE] == SAMPLE && received[AT_LENGTH] >= SAMPLE_BYTES) {
        BMS(estimate_t) estimate; /* its members are the payload's, in order */
        if ((received[AT_PAYLOAD + 16] & AFTER_GAP) != 0) {
            BMS(mark_gap)(&state);
        }
        if (step(word_at(AT_PAYLOAD), float_at(AT_PAYLOAD + 4), float_at(AT_PAYLOAD + 8), float_at(AT_PAYLOAD + 12),
                 &estimate)) {
            answer(ESTIMATE, &estimate, sizeof estimate);
        }
#ifdef DEVICE_CELLS
    } else if (received[AT_TYPE] == CELLS && received[AT_LENGTH] >= 4) {
        take_voltages();
#endif
    } else if (received[AT_TYPE] == RESET && received[AT_LENGTH] >= RESET_BYTES && reset(float_at(AT_PAYLOAD))) {
        const uint32_t identity = BMS(model_id)(&BMS(model));
        answer(HELLO, &identity, sizeof identity);
    }
}

static void await(size_t count)
{
    while (held < count) {
        received[held++] = uart_read();
    }
}

/* The length of the intact frame at the start of `received`, or 0 if none starts there. */
static size_t await_frame(void)
{
    await(AT_PAYLOAD);
    if (received[0] != SYNC_0 || received[1] != SYNC_1 || (received[AT_LENGTH] ^ received[AT_COMPLEMENT]) != 0xff) {
        return 0u;
    }
    const size_t end = (size_t)AT_PAYLOAD + received[AT_LENGTH];
    await(end + CRC_BYTES);
    return word_at(end) == crc32(&received[AT_TYPE], end - AT_TYPE) ? end + CRC_BYTES : 0u;
}

int main(void)
{
    if (!reset(NAN)) {
        return 1;
    }
    uart_open();
    for (;;) {
        const size_t length = await_frame();
        /* A frame that was cut short has the next one inside it, so a failure drops only one byte. */
        const size_t used = length > 0u ? length : 1u;
        if (length > 0u) {
            take_frame();
        }
        held -= used;
        memmove(received, &received[used], held);
    }
}
