/* Runs the test vectors, and fails if C and Python differ. Written by `bmsstream export-c`.
 * Every hundredth step goes on from a saved state, so saving and restoring are checked too.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bms_soc_model.h"

enum { OPTIONS = 4, INPUTS = 5, OUTPUTS = 9, SHOWN = 10 };

static const char *const names[OUTPUTS] = {"soc",         "soc_sigma",       "soc_modal",   "soc_ekf",
                                           "soc_coulomb", "voltage_model_v", "capacity_ah", "current_offset_a",
                                           "flags"};

/* 0.01 points of SOC. Voltage is in proportion to itself, and the capacity and the offset to the capacity. */
static const double tolerances[OUTPUTS] = {1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 1e-3, 1e-3, 1e-3, 0.0};

static bms_soc_state_t cell;
static unsigned long line_number, steps, failures;
static double worst[OUTPUTS];

/* True if `line` is `kind` and exactly `count` numbers. */
static bool parse(const char *line, const char *kind, double *values, int count)
{
    if (strncmp(line, kind, strlen(kind)) != 0) {
        return false;
    }
    line += strlen(kind);
    for (int k = 0; k < count; k++) {
        char *end;
        if (*line != ',') {
            return false;
        }
        values[k] = strtod(line + 1, &end);
        if (end == line + 1) {
            return false;
        }
        line = end;
    }
    return strspn(line, "\r\n") == strlen(line);
}

static bool reboot(void)
{
    static uint8_t saved[BMS_SOC_SAVED_BYTES];
    const size_t size = bms_soc_save(&cell, saved, sizeof saved);
    return bms_soc_init(&cell, &bms_soc_model, NULL) == BMS_SOC_OK && bms_soc_restore(&cell, saved, size) == BMS_SOC_OK;
}

static void compare(const bms_soc_estimate_t *e, const double *wanted)
{
    const float got[OUTPUTS] = {e->soc,         e->soc_sigma,       e->soc_modal,   e->soc_ekf,
                                e->soc_coulomb, e->voltage_model_v, e->capacity_ah, e->current_offset_a,
                                (float)e->flags};
    const double units[OUTPUTS] = {1.0, 1.0, 1.0, 1.0, 1.0, wanted[5], wanted[6], wanted[6], 1.0};
    for (int k = 0; k < OUTPUTS; k++) {
        const double error = fabs(((double)got[k] - wanted[k]) / units[k]);
        worst[k] = error > worst[k] ? error : worst[k];
        if (!(error <= tolerances[k]) && ++failures <= SHOWN) {
            printf("line %lu: %s is %.9g, and should be %.9g\n", line_number, names[k], (double)got[k], wanted[k]);
        }
    }
}

static bool take_step(const double *values)
{
    bms_soc_estimate_t estimate;
    if (values[4] > 0.0) {
        bms_soc_mark_gap(&cell);
    }
    bms_soc_step(&cell, (uint32_t)values[0], (float)values[1], (float)values[2], (float)values[3], &estimate);
    compare(&estimate, &values[INPUTS]);
    return ++steps % 100u != 0u || reboot();
}

/* True if the vectors were taken to their end. */
static bool run(FILE *file)
{
    char line[512];
    bool good = bms_soc_init(&cell, &bms_soc_model, NULL) == BMS_SOC_OK;
    while (good && fgets(line, sizeof line, file) != NULL) {
        double values[INPUTS + OUTPUTS];
        line_number++;
        if (parse(line, "init", values, OPTIONS)) {
            const bms_soc_options_t options = {(float)values[0], (float)values[1], (float)values[2], values[3] > 0.0};
            good = bms_soc_init(&cell, &bms_soc_model, &options) == BMS_SOC_OK;
        } else if (parse(line, "step", values, INPUTS + OUTPUTS)) {
            good = take_step(values);
        } else if (parse(line, "end", values, 1)) {
            return values[0] == (double)steps;
        } else {
            good = line[0] == '#';
        }
    }
    return false;
}

int main(int argc, char **argv)
{
    const char *path = argc > 1 ? argv[1] : "bms_soc_vectors.csv";
    FILE *file = fopen(path, "r");
    if (file == NULL) {
        perror(path);
        return 2;
    }
    const bool whole = run(file);
    fclose(file);
    if (!whole) {
        printf("FAIL: %s is cut short or damaged at line %lu, or the estimator refused a call there\n", path,
               line_number);
        return 1;
    }
    for (int k = 0; k < OUTPUTS; k++) {
        printf("%-17s worst difference %.1e, allowed %.0e\n", names[k], worst[k], tolerances[k]);
    }
    printf("%s: model %08lx, %lu steps, %lu values out of tolerance\n", failures == 0u ? "PASS" : "FAIL",
           (unsigned long)bms_soc_model_id(&bms_soc_model), steps, failures);
    return failures == 0u ? 0 : 1;
}
