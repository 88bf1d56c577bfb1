/* A string of 16 cells, from power-up to power-down. Written by `bmsstream export-c`.
 * Each line of standard input is a sample: the tick, the current, the temperature, and the 16 voltages.
 * Name a file, and it stands in for an EEPROM from one run to the next.
 */
#include "bms_soc_life.h"
#include "bms_soc_model.h"
#include "bms_soc_string.h"

#if !defined(ARDUINO) && !defined(BMS_SOC_NO_PROGRAMS)

#include <inttypes.h>
#include <stdio.h>

#include "program.h"

/* A slot holds the mean cell's brief state, then each cell's differences, then the seal. */
enum { CELLS = 16, AT_CELLS = BMS_SOC_BRIEF_BYTES };
enum { SLOT_BYTES = AT_CELLS + CELLS * BMS_SOC_CELL_BYTES + BMS_SOC_SEAL_BYTES };

static bms_soc_string_t string;
static bms_soc_delta_t deltas[CELLS];
static uint8_t eeprom[2][SLOT_BYTES];

static uint32_t count_of(int slot) { return bms_soc_seal_count(eeprom[slot], SLOT_BYTES); }

static int newer_slot(void) { return count_of(1) > count_of(0) ? 1 : 0; }

/* The older slot is written, so a power cut meanwhile leaves the newer one whole. */
static void save(void)
{
    const int newer = newer_slot();
    uint8_t *slot = eeprom[1 - newer];
    bms_soc_save_brief(&string.mean, NULL, slot);
    for (size_t k = 0u; k < CELLS; k++) {
        (void)bms_soc_string_save_cell(&string, k, &slot[AT_CELLS + k * BMS_SOC_CELL_BYTES]);
    }
    bms_soc_seal(slot, SLOT_BYTES, count_of(newer) + 1u);
}

/* After bms_soc_string_init, and before the first step. The differences mean nothing without their mean cell. */
static void restore(void)
{
    const uint8_t *slot = eeprom[newer_slot()];
    if (count_of(newer_slot()) > 0u && bms_soc_carry_over(&string.mean, NULL, slot, AT_CELLS) == BMS_SOC_OK) {
        for (size_t k = 0u; k < CELLS; k++) {
            (void)bms_soc_string_restore_cell(&string, k, &slot[AT_CELLS + k * BMS_SOC_CELL_BYTES]);
        }
    }
}

static bool take_sample(void)
{
    uint32_t tick_ms;
    float current_a, temperature_c, voltages_v[CELLS];
    bms_soc_estimate_t estimate;
    bms_soc_figures_t figures;
    int count = scanf("%" SCNu32 "%f%f", &tick_ms, &current_a, &temperature_c);
    for (int k = 0; k < CELLS; k++) {
        count += scanf("%f", &voltages_v[k]);
    }
    if (count != 3 + CELLS) {
        return false;
    }
    bms_soc_string_step(&string, tick_ms, current_a, voltages_v, &temperature_c, 1u, NULL, &estimate);
    bms_soc_string_figures(&string, &figures);
    printf("SOC %.4f, cells from %.4f to %.4f\n", (double)figures.soc, (double)figures.soc_min, (double)figures.soc_max);
    return true;
}

int main(int argc, char **argv)
{
    FILE *file = argc > 1 ? fopen(argv[1], "rb") : NULL;
    if (file != NULL) {
        const size_t size = fread(eeprom, 1u, sizeof eeprom, file);
        (void)size; /* a slot that is cut short counts 0 */
        fclose(file);
    }
    (void)bms_soc_string_init(&string, deltas, CELLS, &bms_soc_model, NULL);
    restore();
    while (take_sample()) {
    }
    save();
    file = argc > 1 ? fopen(argv[1], "wb") : NULL;
    if (argc > 1 && (file == NULL || fwrite(eeprom, sizeof eeprom, 1u, file) != 1u || fclose(file) != 0)) {
        perror(argv[1]);
        return 1;
    }
    return 0;
}

#endif
