/* One cell, from power-up to power-down. Written by `bmsstream export-c`.
 * Standard input stands in for the sensors:  echo "0 -1.0 3.7 25" | ./bms_soc_example
 */
#include <inttypes.h>
#include <stdio.h>

#include "bms_soc_model.h"

static bms_soc_state_t cell;
static uint8_t eeprom[BMS_SOC_SAVED_BYTES]; /* stands in for non-volatile memory */

int main(void)
{
    bms_soc_options_t options = BMS_SOC_DEFAULT_OPTIONS;
    uint32_t tick_ms;
    float current_a, voltage_v, temperature_c;

    options.temperature_c = 25.0f;
    if (bms_soc_init(&cell, &bms_soc_model, &options) != BMS_SOC_OK) {
        return 1;
    }
    /* With nothing good to restore, the estimate starts from the voltage. */
    if (bms_soc_restore(&cell, eeprom, sizeof eeprom) == BMS_SOC_OK) {
        bms_soc_mark_gap(&cell);
    }

    while (scanf("%" SCNu32 "%f%f%f", &tick_ms, &current_a, &voltage_v, &temperature_c) == 4) {
        bms_soc_estimate_t estimate;
        bms_soc_step(&cell, tick_ms, current_a, voltage_v, temperature_c, &estimate);
        printf("SOC %.4f +- %.4f, flags %" PRIu32 "\n", (double)estimate.soc, (double)estimate.soc_sigma,
               estimate.flags);
    }

    return bms_soc_save(&cell, eeprom, sizeof eeprom) > 0u ? 0 : 1;
}
