/* Runs each stage of the step alone, and names the first that differs from Python. Written by `bmsstream export-c`.
 * Most stages are private to bms_soc.c, so this program includes that file. Define BMS_SOC_CHECK_STAGES, and link it
 * with bms_soc_model.c alone.
 */
#include "bms_soc_model.h"

#ifdef BMS_SOC_CHECK_STAGES

#include <stdio.h>
#include <stdlib.h>

#include "bms_soc.c"

enum { MOST_NUMBERS = 16, MOST_COLUMNS = sizeof(Cell) / 4u + MOST_NUMBERS };

static const Constants *const model = &bms_soc_model;
static Cell state;
static Cell *const cell = &state;
static double given[MOST_NUMBERS], got[MOST_NUMBERS];

typedef struct {
    const char *name;
    void (*run)(void);
} stage_t;

@STAGES@

/* A float (f), a compensated sum (s), or a whole number with a sign (i) or without (u). */
typedef struct {
    const char *name;
    size_t offset;
    char kind;
} field_t;

#define FIELD(member, kind) {"cell." #member, offsetof(Cell, member), kind}
static const field_t fields[] = {
@FIELDS@
};

typedef struct {
    const char *name;
    double value;
} constant_t;

#define CONSTANT(name) {#name, (double)(name)}
static const constant_t constants[] = {
@CONSTANTS@
};

/* Where a column's number goes or comes from. An argument or a result is a double (d). */
typedef struct {
    char name[48], kind;
    void *place;
} column_t;

typedef struct {
    size_t count;
    column_t columns[MOST_COLUMNS];
} columns_t;

static FILE *file;
static unsigned long line_number = 1u;
static bool is_line_over;

/* The text up to the next comma or the line's end. */
static const char *next_word(void)
{
    static char word[48];
    size_t length = 0u;
    int letter = fgetc(file);
    line_number += is_line_over;
    for (; letter != EOF && letter != '\n' && (letter != ',' || (length > 0u && *word == '#')); letter = fgetc(file)) {
        if (letter != '\r' && length + 1u < sizeof word) {
            word[length++] = (char)letter;
        }
    }
    word[length] = '\0';
    is_line_over = letter != ',';
    return word;
}

static bool next_number(double *number)
{
    const char *word = is_line_over ? "" : next_word();
    char *end;
    *number = strtod(word, &end);
    return end != word && *end == '\0';
}

static bool place_column(column_t *column, double *numbers, size_t *used)
{
    const size_t length = strcspn(column->name, "[");
    const size_t index = column->name[length] == '[' ? strtoul(&column->name[length + 1u], NULL, 10) : 0u;
    for (size_t k = 0u; k < sizeof fields / sizeof fields[0]; k++) {
        if (strlen(fields[k].name) == length && strncmp(fields[k].name, column->name, length) == 0) {
            const size_t offset = fields[k].offset + index * (fields[k].kind == 's' ? 8u : 4u);
            column->kind = fields[k].kind;
            column->place = (char *)cell + offset % sizeof *cell;
            return offset < sizeof *cell;
        }
    }
    column->kind = 'd';
    column->place = &numbers[*used % MOST_NUMBERS];
    return ++*used <= MOST_NUMBERS && strncmp(column->name, "cell.", 5u) != 0;
}

static bool read_columns(columns_t *table, double *numbers)
{
    size_t used = 0u;
    for (table->count = 0u; !is_line_over && table->count < MOST_COLUMNS; table->count++) {
        (void)strcpy(table->columns[table->count].name, next_word());
        if (!place_column(&table->columns[table->count], numbers, &used)) {
            return false;
        }
    }
    return is_line_over;
}

static void put(const column_t *column, double number)
{
    switch (column->kind) {
    case 'd': *(double *)column->place = number; break;
    case 'i': *(int32_t *)column->place = (int32_t)number; break;
    case 'u': *(uint32_t *)column->place = (uint32_t)number; break;
    default: *(float *)column->place = (float)number; break;
    }
}

static double get(const column_t *column)
{
    switch (column->kind) {
    case 'd': return *(const double *)column->place;
    case 'i': return (double)*(const int32_t *)column->place;
    case 'u': return (double)*(const uint32_t *)column->place;
    default: return (double)*(const float *)column->place;
    }
}

static columns_t inputs, outputs;
static const stage_t *stage;
static const char *first_wrong, *last_wrong;
static unsigned long cases, stages_run;

/* Only a stage's first difference is shown. */
static void compare(const char *name, const char *what, double value, double wanted, double allowed)
{
    if (!(fabs(value - wanted) <= allowed) && last_wrong != name) {
        printf("line %lu: %s gives %.9g for %s, which should be %.9g within %g\n", line_number, name, value, what, wanted,
               allowed);
        first_wrong = first_wrong != NULL ? first_wrong : name;
        last_wrong = name;
    }
}

static bool take_constant(const char *name)
{
    for (size_t k = 0u; k < sizeof constants / sizeof constants[0]; k++) {
        double number;
        if (strcmp(constants[k].name, name) == 0 && next_number(&number)) {
            compare(constants[k].name, "its value", constants[k].value, number, 1e-6 * fabs(number));
            return is_line_over;
        }
    }
    return false;
}

static bool take_case(void)
{
    double number, allowed;
    (void)memset(cell, 0, sizeof *cell);
    for (size_t k = 0u; k < inputs.count; k++) {
        if (!next_number(&number)) {
            return false;
        }
        put(&inputs.columns[k], number);
    }
    stage->run();
    for (size_t k = 0u; k < outputs.count; k++) {
        if (!next_number(&number) || !next_number(&allowed)) {
            return false;
        }
        compare(stage->name, outputs.columns[k].name, get(&outputs.columns[k]), number, allowed);
    }
    cases++;
    return is_line_over;
}

static bool choose_stage(const char *name)
{
    for (stage = stages; stage < &stages[sizeof stages / sizeof stages[0]]; stage++) {
        if (strcmp(stage->name, name) == 0) {
            stages_run++;
            return true;
        }
    }
    return false;
}

/* True if the vectors were taken to their end. */
static bool take_file(void)
{
    for (bool good = true; good;) {
        const char *word = next_word();
        double number;
        if (strcmp(word, "end") == 0) {
            return next_number(&number) && number == (double)cases;
        }
        if (strcmp(word, "constant") == 0) {
            good = take_constant(next_word());
        } else if (strcmp(word, "stage") == 0) {
            good = choose_stage(next_word());
        } else if (strcmp(word, "given") == 0) {
            good = read_columns(&inputs, given);
        } else if (strcmp(word, "gives") == 0) {
            good = read_columns(&outputs, got);
        } else {
            good = word[0] == '#' || (strcmp(word, "case") == 0 && stage != NULL && take_case());
        }
    }
    return false;
}

int main(int argc, char **argv)
{
    const char *path = argc > 1 ? argv[1] : "bms_soc_stages.csv";
    file = fopen(path, "r");
    if (file == NULL) {
        perror(path);
        return 2;
    }
    const bool whole = take_file();
    fclose(file);
    if (!whole) {
        printf("FAIL: %s is cut short or damaged at line %lu, or is from another export\n", path, line_number);
    } else if (first_wrong != NULL) {
        printf("FAIL: the first that differs is %s. Mend that one: later stages may only use it.\n", first_wrong);
    } else {
        printf("PASS: %lu cases of %lu stages\n", cases, stages_run);
    }
    return whole && first_wrong == NULL ? 0 : 1;
}

#endif
