/* Runs the test vectors, and fails if C and Python differ. Written by `bmsstream export-c`. */
#include "bms_modal_model.h"

#if !defined(ARDUINO) && !defined(BMS_MODAL_NO_PROGRAMS)

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "program.h"

enum { RESULTS = 6, SHOWN = 10 };

static bms_modal_state_t state;
static unsigned long line_number, steps, failures;

/* A `step` line after its name. The capacity and the offset may differ in proportion to the capacity. */
static bool take_step(const char *line)
{
    static const char *const names[RESULTS] = {"soc",         "soc_sigma",        "soc_modal",
                                               "capacity_ah", "current_offset_a", "flags"};
    uint32_t tick_ms;
    float given[3], wanted[RESULTS];
    bms_modal_estimate_t e;
    if (sscanf(line, "%" SCNu32 ",%f,%f,%f,%f,%f,%f,%f,%f,%f", &tick_ms, &given[0], &given[1], &given[2], &wanted[0],
               &wanted[1], &wanted[2], &wanted[3], &wanted[4], &wanted[5]) != 4 + RESULTS) {
        return false;
    }
    bms_modal_step(&state, tick_ms, given[0], given[1], given[2], &e);
    const float got[RESULTS] = {e.soc, e.soc_sigma, e.soc_modal, e.capacity_ah, e.current_offset_a, (float)e.flags};
    const float allowed[RESULTS] = {1e-4f, 1e-4f, 1e-4f, 1e-4f * wanted[3], 1e-6f * wanted[3], 0.0f};
    for (int k = 0; k < RESULTS; k++) {
        if (!(fabsf(got[k] - wanted[k]) <= allowed[k]) && ++failures <= SHOWN) {
            printf("line %lu: %s is %.9g, and should be %.9g\n", line_number, names[k], (double)got[k],
                   (double)wanted[k]);
        }
    }
    steps++;
    return true;
}

static bool power_cycle(const bms_modal_options_t *options)
{
    uint8_t saved[BMS_MODAL_SAVED_BYTES];
    bms_modal_save(&state, saved);
    return bms_modal_init(&state, &bms_modal_model, options) == BMS_MODAL_OK &&
           bms_modal_restore(&state, saved, sizeof saved) == BMS_MODAL_OK;
}

/* The model's numbers and the inner values are there for ports, and are passed over. */
static bool take_line(const char *line)
{
    static bms_modal_options_t options = BMS_MODAL_DEFAULT_OPTIONS;
    float duration_s, charge_ah;
    if (sscanf(line, "init,%f,%f,%f", &options.initial_soc, &options.capacity_ah, &options.temperature_c) == 3) {
        return bms_modal_init(&state, &bms_modal_model, &options) == BMS_MODAL_OK;
    }
    if (sscanf(line, "slept,%f,%f", &duration_s, &charge_ah) == 2) {
        return bms_modal_slept(&state, duration_s, charge_ah) == BMS_MODAL_OK;
    }
    if (strncmp(line, "mark_gap", 8u) == 0) {
        bms_modal_mark_gap(&state);
        return true;
    }
    if (strncmp(line, "power_cycle", 11u) == 0) {
        return power_cycle(&options);
    }
    if (strncmp(line, "step,", 5u) == 0) {
        return take_step(&line[5]);
    }
    return line[0] == '#' || strncmp(line, "model,", 6u) == 0 || strncmp(line, "inner,", 6u) == 0;
}

int main(int argc, char **argv)
{
    const char *path = argc > 1 ? argv[1] : "bms_modal_vectors.csv";
    FILE *file = fopen(path, "r");
    char line[1024] = "";
    unsigned long all_steps = 0u;
    if (file == NULL) {
        perror(path);
        return 2;
    }
    (void)bms_modal_init(&state, &bms_modal_model, NULL);
    for (line_number = 1u; fgets(line, sizeof line, file) != NULL && take_line(line); line_number++) {
    }
    fclose(file);
    if (sscanf(line, "end,%lu", &all_steps) != 1 || all_steps != steps) {
        printf("FAIL: %s is cut short or damaged at line %lu\n", path, line_number);
        return 1;
    }
    printf("%s: model %08lx, %lu steps, %lu values out of tolerance\n", failures == 0u ? "PASS" : "FAIL",
           (unsigned long)bms_modal_model_id(&bms_modal_model), steps, failures);
    return failures == 0u ? 0 : 1;
}

#endif
