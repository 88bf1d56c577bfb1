/* The small estimator, which is the same for every model. Written by `bmsstream export-c`.
 *
 * A part that is named for a Python module is generated from it. To follow one sample, start at `take_sample`.
 */
#include "bms_modal.h"

#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile without -ffast-math and -ffinite-math-only: they remove the tests for NaN."
#endif

#if defined(__GNUC__)
#define SMALL static __attribute__((cold)) /* which asks for short code, even under -O2 */
#else
#define SMALL static
#endif

#define clear_words(first, bytes) (void)memset((first), 0, (bytes))

#include "arithmetic.h"

#include "elementary.c"

/* GENERATED */

/* ---- the public calls ---- */

bms_modal_status_t bms_modal_init(bms_modal_state_t *state, const bms_modal_model_t *model,
                                  const bms_modal_options_t *options)
{
    static const bms_modal_options_t defaults = BMS_MODAL_DEFAULT_OPTIONS;
    const bms_modal_options_t *given = options != NULL ? options : &defaults;
    if (given->initial_soc < 0.0f || given->initial_soc > 1.0f || given->capacity_ah < 1e-6f ||
        given->capacity_ah > 1e6f || !(isnan(given->temperature_c) || is_possible_temperature(given->temperature_c))) {
        return BMS_MODAL_BAD_OPTION;
    }
    state->model = model;
    start(model, &state->cell, given->initial_soc, given->capacity_ah, given->temperature_c);
    return BMS_MODAL_OK;
}

void bms_modal_step(bms_modal_state_t *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                    bms_modal_estimate_t *estimate)
{
    const uint32_t flags = take_sample(state->model, &state->cell, tick_ms, current_a, voltage_v, temperature_c);
    *estimate = report(&state->cell, flags);
}

void bms_modal_mark_gap(bms_modal_state_t *state) { mark_gap(&state->cell); }

bms_modal_status_t bms_modal_slept(bms_modal_state_t *state, float duration_s, float charge_ah)
{
    if (!(duration_s >= 0.0f && duration_s <= LONGEST_SLEEP_S && fabsf(charge_ah) <= 2.0f * state->cell.new_ah)) {
        return BMS_MODAL_BAD_OPTION;
    }
    slept(&state->cell, duration_s, charge_ah);
    return BMS_MODAL_OK;
}

uint32_t bms_modal_model_id(const bms_modal_model_t *model) { return model->identity; }

/* A saved state is 16 little-endian words. The first holds an "M", the format's version, and the low half of the
 * model's identity. Then come the kept floats, and zlib's CRC-32 of all before it, begun from the whole identity. */
enum { CRC_WORD = 1 + KEPT_FLOATS };

SMALL uint32_t mark_of(const ModalModel *model) { return (model->identity << 16) | 0x014du; }

SMALL uint32_t word_at(const uint8_t *bytes, size_t word)
{
    const uint8_t *at = &bytes[4u * word];
    return (uint32_t)at[0] | ((uint32_t)at[1] << 8) | ((uint32_t)at[2] << 16) | ((uint32_t)at[3] << 24);
}

SMALL void put_word(uint8_t *bytes, size_t word, uint32_t bits)
{
    for (size_t k = 0u; k < 4u; k++) {
        bytes[4u * word + k] = (uint8_t)(bits >> (8u * k));
    }
}

SMALL uint32_t crc_of(const ModalModel *model, const uint8_t *bytes)
{
    uint32_t crc = ~model->identity;
    for (size_t bit = 0u; bit < 32u * (size_t)CRC_WORD; bit++) {
        const uint8_t next = (uint8_t)(bytes[bit / 8u] >> (bit % 8u));
        crc = (crc >> 1) ^ (((crc ^ next) & 1u) * 0xedb88320u);
    }
    return ~crc;
}

void bms_modal_save(const bms_modal_state_t *state, uint8_t bytes[BMS_MODAL_SAVED_BYTES])
{
    float kept[KEPT_FLOATS];
    keep(&state->cell, kept);
    put_word(bytes, 0u, mark_of(state->model));
    for (size_t k = 0u; k < (size_t)KEPT_FLOATS; k++) {
        put_word(bytes, 1u + k, (Word){.number = kept[k]}.bits);
    }
    put_word(bytes, CRC_WORD, crc_of(state->model, bytes));
}

bms_modal_status_t bms_modal_restore(bms_modal_state_t *state, const uint8_t *bytes, size_t size)
{
    const uint32_t differs = size < BMS_MODAL_SAVED_BYTES ? 1u : word_at(bytes, 0u) ^ mark_of(state->model);
    if (differs != 0u && (differs & 0xffu) == 0u) {
        return (differs & 0xff00u) != 0u ? BMS_MODAL_OTHER_VERSION : BMS_MODAL_OTHER_MODEL;
    }
    if (differs != 0u || word_at(bytes, CRC_WORD) != crc_of(state->model, bytes)) {
        return BMS_MODAL_DAMAGED;
    }
    float kept[KEPT_FLOATS];
    for (size_t k = 0u; k < (size_t)KEPT_FLOATS; k++) {
        kept[k] = (Word){.bits = word_at(bytes, 1u + k)}.number;
    }
    take_kept(&state->cell, kept);
    return BMS_MODAL_OK;
}
