/* Runs files of test vectors, and fails if C and Python differ. Written by `bmsstream export-c`.
 * Every hundredth step goes on from a saved state, so saving and restoring are checked too.
 * bms_soc_calls.csv needs BMS_SOC_CHECK_ALL to be defined, and every file of the library.
 */
#include "bms_soc_model.h"

#if !defined(ARDUINO) && !defined(BMS_SOC_NO_PROGRAMS)

#include <stdio.h>
#include <stdlib.h>

#include "bms_soc_calls.h"

#include "program.h"

enum { CALLS = sizeof calls / sizeof calls[0], MOST_VALUES = MOST_GIVEN + MOST_RESULTS, SHOWN = 10 };

static const char *const names[MOST_RESULTS] = {"soc",         "soc_sigma",       "soc_modal",   "soc_ekf",
                                                "soc_coulomb", "voltage_model_v", "capacity_ah", "current_offset_a",
                                                "flags"};

/* 0.01 points of SOC. Voltage is in proportion to itself, and the capacity and the offset to the capacity. */
static const double tolerances[MOST_RESULTS] = {1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 1e-3, 1e-3, 1e-3, 0.0};

/* What the file allows the other calls: a share of each float, and then an amount for each result. */
static double allowed[CALLS][MOST_VALUES];

static unsigned long line_number, steps, others, failures;
static double worst[MOST_RESULTS];

/* The numbers that follow `kind` in `line`, and then zeros. Returns how many, or -1 if it is no such line. */
static int parse(const char *line, const char *kind, double *values)
{
    int count = 0;
    if (strncmp(line, kind, strlen(kind)) != 0) {
        return -1;
    }
    (void)memset(values, 0, MOST_VALUES * sizeof values[0]);
    for (line += strlen(kind); *line == ',' && count < MOST_VALUES; count++) {
        char *end;
        values[count] = strtod(line + 1, &end);
        if (end == line + 1) {
            return -1;
        }
        line = end;
    }
    return strspn(line, "\r\n") == strlen(line) ? count : -1;
}

static bool reboot(void)
{
    static uint8_t saved[BMS_SOC_SAVED_BYTES];
    const size_t size = bms_soc_save(&cell, saved, sizeof saved);
    return bms_soc_init(&cell, &bms_soc_model, NULL) == BMS_SOC_OK && bms_soc_restore(&cell, saved, size) == BMS_SOC_OK;
}

static void compare(int index, const double *wanted)
{
    const call_t *call = &calls[index];
    for (int k = 0; call->results[k] != '\0'; k++) {
        const bool is_float = call->results[k] == 'f';
        const double value = is_float ? (double)got.words[k].number : (double)got.words[k].whole;
        double error = fabs(value - wanted[k]);
        double most = is_float ? allowed[index][0] * fabs(wanted[k]) + allowed[index][1 + k] : 0.0;
        if (index == STEP_CALL) {
            error /= k == 5 ? fabs(wanted[5]) : k == 6 || k == 7 ? fabs(wanted[6]) : 1.0;
            most = tolerances[k];
            worst[k] = error > worst[k] ? error : worst[k];
        }
        if (!(error <= most) && ++failures <= SHOWN) {
            printf("line %lu: result %d (%s) is %.9g, and should be %.9g\n", line_number, k + 1,
                   index == STEP_CALL ? names[k] : call->name, value, wanted[k]);
        }
    }
}

/* Make the call that `line` holds, if it holds one. The status of `init` may be left out. */
static bool take_call(int index, const char *line)
{
    const call_t *call = &calls[index];
    double values[MOST_VALUES];
    const int count = parse(line, call->name, values), arguments = (int)strlen(call->given);
    if (count != arguments + (int)strlen(call->results) && !(index == 0 && count == arguments)) {
        return false;
    }
    for (int k = 0; k < arguments; k++) {
        if (call->given[k] == 'f') {
            given[k].number = (float)values[k];
        } else if (values[k] >= 0.0 && values[k] <= (double)UINT32_MAX) {
            given[k].whole = (uint32_t)values[k];
        } else {
            return false;
        }
    }
    prepare(call);
    call->make();
    compare(index, &values[arguments]);
    others += index != STEP_CALL;
    return index != STEP_CALL || ++steps % 100u != 0u || reboot();
}

/* True if the vectors were taken to their end. */
static bool run(FILE *file)
{
    const unsigned long steps_before = steps;
    char line[512];
    bool good = bms_soc_init(&cell, &bms_soc_model, NULL) == BMS_SOC_OK;
    for (line_number = 1u; good && fgets(line, sizeof line, file) != NULL; line_number += good) {
        double values[MOST_VALUES];
        if (parse(line, "end", values) == 1) {
            return values[0] == (double)(steps - steps_before);
        }
        good = line[0] == '#';
        for (int index = 0; index < CALLS && !good; index++) {
            good = strncmp(line, "allow,", 6u) == 0 ? parse(line + 6, calls[index].name, allowed[index]) > 0
                                                    : take_call(index, line);
        }
    }
    return false;
}

int main(int argc, char **argv)
{
    for (int k = 1; k < argc || k == 1; k++) {
        const char *path = k < argc ? argv[k] : "bms_soc_vectors.csv";
        FILE *file = fopen(path, "r");
        if (file == NULL) {
            perror(path);
            return 2;
        }
        printf("%s\n", path);
        const bool whole = run(file);
        fclose(file);
        if (!whole) {
            printf("FAIL: %s is cut short or damaged at line %lu, or that call needs BMS_SOC_CHECK_ALL\n", path,
                   line_number);
            return 1;
        }
    }
    for (int k = 0; k < MOST_RESULTS; k++) {
        printf("%-17s worst difference %.1e, allowed %.0e\n", names[k], worst[k], tolerances[k]);
    }
    printf("%s: model %08lx, %lu steps, %lu other calls, %lu values out of tolerance\n",
           failures == 0u ? "PASS" : "FAIL", (unsigned long)bms_soc_model_id(&bms_soc_model), steps, others, failures);
    return failures == 0u ? 0 : 1;
}

#endif
