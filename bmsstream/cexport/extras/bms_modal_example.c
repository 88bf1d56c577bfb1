/* One battery, from power-up to power-down. Written by `bmsstream export-c`.
 * Standard input stands in for the sensors:  echo "0 -1.0 3.7 25" | ./bms_modal_example
 * Name a file, and it stands in for an EEPROM from one run to the next.
 */
#include "bms_modal_model.h"

#if !defined(ARDUINO) && !defined(BMS_MODAL_NO_PROGRAMS)

#include <inttypes.h>
#include <stdio.h>

#include "program.h"

int main(int argc, char **argv)
{
    static bms_modal_state_t battery;
    uint8_t eeprom[BMS_MODAL_SAVED_BYTES];
    uint32_t tick_ms;
    float current_a, voltage_v, temperature_c;
    FILE *file = argc > 1 ? fopen(argv[1], "rb") : NULL;

    (void)bms_modal_init(&battery, &bms_modal_model, NULL);
    if (file != NULL) {
        /* With nothing good to restore, the estimate starts from the voltage. */
        (void)bms_modal_restore(&battery, eeprom, fread(eeprom, 1u, sizeof eeprom, file));
        fclose(file);
    }

    while (scanf("%" SCNu32 "%f%f%f", &tick_ms, &current_a, &voltage_v, &temperature_c) == 4) {
        bms_modal_estimate_t estimate;
        bms_modal_step(&battery, tick_ms, current_a, voltage_v, temperature_c, &estimate);
        printf("SOC %.4f +- %.4f, %.3f Ah, flags %" PRIu32 "\n", (double)estimate.soc, (double)estimate.soc_sigma,
               (double)estimate.capacity_ah, estimate.flags);
    }

    bms_modal_save(&battery, eeprom);
    file = argc > 1 ? fopen(argv[1], "wb") : NULL;
    if (argc > 1 && (file == NULL || fwrite(eeprom, sizeof eeprom, 1u, file) != 1u || fclose(file) != 0)) {
        perror(argv[1]);
        return 1;
    }
    return 0;
}

#endif
