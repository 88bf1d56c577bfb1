/* One cell with its gauge, from power-up to power-down. Written by `bmsstream export-c`.
 * Standard input stands in for the sensors:  echo "0 -1.0 3.7 25" | ./bms_soc_example
 * Name a file, and it stands in for an EEPROM from one run to the next.
 */
#include "bms_soc_life.h"
#include "bms_soc_model.h"

#if !defined(ARDUINO) && !defined(BMS_SOC_NO_PROGRAMS)

#include <inttypes.h>
#include <stdio.h>

#include "program.h"

enum { SLOT_BYTES = BMS_SOC_BRIEF_BYTES + BMS_SOC_SEAL_BYTES };

static bms_soc_state_t cell;
static bms_soc_gauge_t gauge;
static uint8_t eeprom[2][SLOT_BYTES];

static uint32_t count_of(int slot) { return bms_soc_seal_count(eeprom[slot], SLOT_BYTES); }

static int newer_slot(void) { return count_of(1) > count_of(0) ? 1 : 0; }

/* The older slot is written, so a power cut meanwhile leaves the newer one whole. */
static void save(void)
{
    const int newer = newer_slot();
    bms_soc_save_brief(&cell, &gauge, eeprom[1 - newer]);
    bms_soc_seal(eeprom[1 - newer], SLOT_BYTES, count_of(newer) + 1u);
}

static void show(const bms_soc_estimate_t *estimate)
{
    const bms_soc_bounds_t bounds = BMS_SOC_DEFAULT_BOUNDS;
    bms_soc_limits_t limits;
    bms_soc_forecast_t left;
    float shown_soc;
    (void)bms_soc_display(&gauge, &cell, &bounds, &shown_soc);
    (void)bms_soc_forecast(&gauge, &cell, &bounds, 0.0f, 0.0f, &left);
    (void)bms_soc_limits(&gauge, &cell, &bounds, &limits);
    printf("SOC %.4f +- %.4f, flags %" PRIu32 "; screen %.0f %%, %.0f min to %s, at most %.1f W\n",
           (double)estimate->soc, (double)estimate->soc_sigma, estimate->flags, (double)(100.0f * shown_soc),
           (double)(left.time_s / 60.0f), left.charging ? "full" : "empty", (double)-limits.discharge_w);
}

int main(int argc, char **argv)
{
    bms_soc_options_t options = BMS_SOC_DEFAULT_OPTIONS;
    uint32_t tick_ms;
    float current_a, voltage_v, temperature_c;
    FILE *file = argc > 1 ? fopen(argv[1], "rb") : NULL;
    if (file != NULL) {
        const size_t size = fread(eeprom, 1u, sizeof eeprom, file);
        (void)size; /* a slot that is cut short counts 0 */
        fclose(file);
    }

    options.temperature_c = 25.0f;
    if (bms_soc_init(&cell, &bms_soc_model, &options) != BMS_SOC_OK) {
        return 1;
    }
    /* With nothing good to carry over, the estimate starts from the voltage. */
    (void)bms_soc_carry_over(&cell, &gauge, eeprom[newer_slot()], SLOT_BYTES);

    while (scanf("%" SCNu32 "%f%f%f", &tick_ms, &current_a, &voltage_v, &temperature_c) == 4) {
        bms_soc_estimate_t estimate;
        bms_soc_step(&cell, tick_ms, current_a, voltage_v, temperature_c, &estimate);
        bms_soc_gauge_follow(&gauge, &cell);
        show(&estimate);
    }

    save();
    if (argc < 2) {
        return 0;
    }
    file = fopen(argv[1], "wb");
    if (file == NULL) {
        perror(argv[1]);
        return 1;
    }
    const bool written = fwrite(eeprom, sizeof eeprom, 1u, file) == 1u;
    return fclose(file) == 0 && written ? 0 : 1;
}

#endif
