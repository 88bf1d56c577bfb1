/* Every public call as a record of words, for programs that test the library. Written by `bmsstream export-c`.
 *
 * Firmware has no use for this file. Without BMS_SOC_CHECK_ALL it holds only the calls of bms_soc.c.
 */
#ifndef BMS_SOC_CALLS_H
#define BMS_SOC_CALLS_H

#include <string.h>

#include "bms_soc_life.h"
#include "bms_soc_model.h"
#include "bms_soc_survey.h"

enum { MOST_GIVEN = 6, MOST_RESULTS = 9, STEP_CALL = 1, AFTER_GAP = 4 };

typedef union {
    float number;
    uint32_t whole;
} word_t;

/* A call takes its arguments from `given`, and leaves its results in `got`. */
static word_t given[MOST_GIVEN];
static union {
    word_t words[MOST_RESULTS];
    bms_soc_estimate_t estimate;
    bms_soc_limits_t limits;
    bms_soc_forecast_t forecast;
    bms_soc_health_t health;
    bms_soc_cell_t of_cell;
} got;

/* A lone cell is the mean cell of a string that is never started. */
static bms_soc_string_t string;
#define cell string.mean
static bms_soc_gauge_t gauge;
static uint8_t slot[BMS_SOC_SAVED_BYTES + BMS_SOC_SEAL_BYTES];

static bms_soc_options_t given_options(void)
{
    const bms_soc_options_t options = {given[0].number, given[1].number, given[2].number, given[3].whole != 0u};
    return options;
}

static void started(bms_soc_status_t status)
{
    got.words[0].whole = (uint32_t)status;
    if (status == BMS_SOC_OK) {
        (void)memset(&gauge, 0, sizeof gauge);
    }
}

static void call_init(void)
{
    const bms_soc_options_t options = given_options();
    started(bms_soc_init(&cell, &bms_soc_model, &options));
}

static void call_step(void)
{
    bms_soc_step(&cell, given[0].whole, given[1].number, given[2].number, given[3].number, &got.estimate);
}

static void call_save(void) { got.words[0].whole = bms_soc_save(&cell, slot, sizeof slot) == 0u; }

static void call_restore(void) { got.words[0].whole = (uint32_t)bms_soc_restore(&cell, slot, sizeof slot); }

static void call_erase(void) { (void)memset(slot, (int)given[0].whole, sizeof slot); }

static void call_write(void)
{
    for (uint32_t k = 0u; k < 4u; k++) {
        slot[(given[0].whole + k) % sizeof slot] = (uint8_t)(given[1].whole >> (8u * k));
    }
}

static void call_read(void)
{
    for (uint32_t k = 0u; k < 4u; k++) {
        got.words[0].whole |= (uint32_t)slot[(given[0].whole + k) % sizeof slot] << (8u * k);
    }
}

#ifdef BMS_SOC_CHECK_ALL

static bms_soc_bounds_t given_bounds(void)
{
    const bms_soc_bounds_t bounds = {given[0].number, given[1].number, given[2].number,
                                     given[3].number, given[4].number, given[5].number};
    return bounds;
}

static bms_soc_bounds_t given_voltages(void)
{
    bms_soc_bounds_t bounds = BMS_SOC_DEFAULT_BOUNDS;
    bounds.min_voltage_v = given[0].number;
    bounds.max_voltage_v = given[1].number;
    return bounds;
}

static size_t given_size(void) { return given[0].whole < sizeof slot ? (size_t)given[0].whole : sizeof slot; }

static void call_follow(void) { bms_soc_gauge_follow(&gauge, &cell); }

static void call_limits(void)
{
    const bms_soc_bounds_t bounds = given_bounds();
    got.words[4].whole = (uint32_t)bms_soc_limits(&gauge, &cell, &bounds, &got.limits);
}

static void forecast_made(bms_soc_status_t status)
{
    const bool charging = got.forecast.charging;
    got.words[7].whole = charging;
    got.words[8].whole = (uint32_t)status;
}

static void call_forecast(void)
{
    const bms_soc_bounds_t bounds = given_voltages();
    forecast_made(bms_soc_forecast(&gauge, &cell, &bounds, given[2].number, given[3].number, &got.forecast));
}

static void call_display(void)
{
    const bms_soc_bounds_t bounds = given_voltages();
    got.words[1].whole = (uint32_t)bms_soc_display(&gauge, &cell, &bounds, &got.words[0].number);
}

static void call_health(void) { bms_soc_health(&gauge, &cell, &got.health); }

static void call_slept(void) { got.words[0].whole = (uint32_t)bms_soc_slept(&cell, given[0].number, given[1].number); }

static void call_set_soc(void)
{
    got.words[0].whole = (uint32_t)bms_soc_set_soc(&cell, given[0].number, given[1].number);
}

static void call_save_brief(void) { bms_soc_save_brief(&cell, &gauge, slot); }

static void call_carry_over(void)
{
    got.words[0].whole = (uint32_t)bms_soc_carry_over(&cell, &gauge, slot, sizeof slot);
}

static void call_seal(void) { bms_soc_seal(slot, given_size(), given[1].whole); }

static void call_seal_count(void) { got.words[0].whole = bms_soc_seal_count(slot, given_size()); }

#ifndef MOST_CELLS
#define MOST_CELLS 96u
#endif

static bms_soc_delta_t deltas[MOST_CELLS];
static float voltages_v[MOST_CELLS], temperatures_c[MOST_CELLS], balancing_a[MOST_CELLS];

static size_t given_cell(void) { return given[0].whole == UINT32_MAX ? BMS_SOC_MEAN_CELL : (size_t)given[0].whole; }

static void call_string_init(void)
{
    const bms_soc_options_t options = given_options();
    const size_t cells = given[4].whole <= MOST_CELLS ? (size_t)given[4].whole : 0u;
    started(bms_soc_string_init(&string, deltas, cells, &bms_soc_model, &options));
}

static void call_sensed(void)
{
    const size_t k = given_cell() % MOST_CELLS;
    voltages_v[k] = given[1].number;
    temperatures_c[k] = given[2].number;
    balancing_a[k] = given[3].number;
}

static void call_string_step(void)
{
    bms_soc_string_step(&string, given[0].whole, given[1].number, voltages_v, temperatures_c,
                        (size_t)given[2].whole % (MOST_CELLS + 1u), given[3].whole != 0u ? balancing_a : NULL,
                        &got.estimate);
    got.words[0].whole = got.estimate.flags;
}

static void call_string_cell(void)
{
    got.words[6].whole = (uint32_t)bms_soc_string_cell(&string, given_cell(), &got.of_cell);
}

static void call_string_figures(void)
{
    bms_soc_figures_t figures;
    bms_soc_string_figures(&string, &figures);
    (void)memcpy(got.words, &figures, 5u * sizeof(float));
    got.words[5].whole = figures.limiting_cell;
    got.words[6].whole = figures.charge_limiting_cell;
    got.words[7].number = figures.capacity_ah;
}

static void call_string_select(void) { got.words[0].whole = (uint32_t)bms_soc_string_select(&string, given_cell()); }

static void call_string_save_cell(void)
{
    got.words[0].whole = (uint32_t)bms_soc_string_save_cell(&string, given_cell(), slot);
}

static void call_string_restore_cell(void)
{
    got.words[0].whole = (uint32_t)bms_soc_string_restore_cell(&string, given_cell(), slot);
}

static bms_soc_survey_t survey;
static uint16_t binding[2];

static void call_string_limits(void)
{
    const bms_soc_bounds_t bounds = given_bounds();
    got.words[4].whole = (uint32_t)bms_soc_string_limits(&survey, &gauge, &string, &bounds, &got.limits, binding);
}

static void call_string_forecast(void)
{
    const bms_soc_bounds_t bounds = given_voltages();
    forecast_made(bms_soc_string_forecast(&survey, &gauge, &string, &bounds, given[2].number, given[3].number,
                                          &got.forecast, binding));
}

static void call_string_display(void)
{
    const bms_soc_bounds_t bounds = given_voltages();
    got.words[1].whole = (uint32_t)bms_soc_string_display(&survey, &gauge, &string, &bounds, &got.words[0].number);
}

static void call_string_health(void) { bms_soc_string_health(&gauge, &string, &got.health, binding); }

static void call_binding(void)
{
    got.words[0].whole = binding[0];
    got.words[1].whole = binding[1];
}

#endif

/* Each argument and each result is a float (f) or a whole number (u). */
typedef struct {
    const char *name, *given, *results;
    void (*make)(void);
} call_t;

static const call_t calls[] = {
    {"init", "fffu", "u", call_init},
    {"step", "ufffu", "ffffffffu", call_step},
    {"save", "", "u", call_save},
    {"restore", "", "u", call_restore},
    {"erase", "u", "", call_erase},
    {"write", "uu", "", call_write},
    {"read", "u", "u", call_read},
#ifdef BMS_SOC_CHECK_ALL
    {"follow", "", "", call_follow},
    {"limits", "ffffff", "ffffu", call_limits},
    {"forecast", "ffff", "fffffffuu", call_forecast},
    {"display", "ff", "fu", call_display},
    {"health", "", "fffff", call_health},
    {"slept", "ff", "u", call_slept},
    {"set_soc", "ff", "u", call_set_soc},
    {"save_brief", "", "", call_save_brief},
    {"carry_over", "", "u", call_carry_over},
    {"seal", "uu", "", call_seal},
    {"seal_count", "u", "u", call_seal_count},
    {"string_init", "fffuu", "u", call_string_init},
    {"sensed", "ufff", "", call_sensed},
    {"string_step", "ufuu", "u", call_string_step},
    {"string_cell", "u", "fffffuu", call_string_cell},
    {"string_figures", "", "fffffuuf", call_string_figures},
    {"string_select", "u", "u", call_string_select},
    {"string_save_cell", "u", "u", call_string_save_cell},
    {"string_restore_cell", "u", "u", call_string_restore_cell},
    {"string_limits", "ffffff", "ffffu", call_string_limits},
    {"string_forecast", "ffff", "fffffffuu", call_string_forecast},
    {"string_display", "ff", "fu", call_string_display},
    {"string_health", "", "fffff", call_string_health},
    {"binding", "", "uu", call_binding},
#endif
};

/* Do this before each call. A step's last argument says that samples were lost before it. */
static void prepare(const call_t *call)
{
    (void)memset(&got, 0, sizeof got);
    if (call == &calls[STEP_CALL] && given[AFTER_GAP].whole != 0u) {
        bms_soc_mark_gap(&cell);
    }
}

#endif
