/* A life in the field for bms_soc.h: sleeping, small saves, and updates. Written by `bmsstream export-c`.
 *
 * A call that fails changes no state.
 */
#ifndef BMS_SOC_LIFE_H
#define BMS_SOC_LIFE_H

#include "bms_soc_gauge.h"

#ifdef __cplusplus
extern "C" {
#endif

/* There were no samples for `duration_s`, up to ten years, and `charge_ah` flowed in meanwhile. The count is kept,
 * and the next sample's tick may be anything. */
bms_soc_status_t bms_soc_slept(bms_soc_state_t *state, float duration_s, float charge_ah);

/* State the SOC, and its standard deviation: 0.01 is usual. It holds while the voltage bears it out. */
bms_soc_status_t bms_soc_set_soc(bms_soc_state_t *state, float soc, float sigma);

/* Write what takes long to learn: the SOC, the capacity, the offset and the health, and the gauge's cycles, charger
 * and screen. Here and in the next, `gauge` may be NULL if you keep none. */
#define BMS_SOC_BRIEF_BYTES 88u
void bms_soc_save_brief(const bms_soc_state_t *state, const bms_soc_gauge_t *gauge, uint8_t bytes[BMS_SOC_BRIEF_BYTES]);

/* Give a freshly started state what such bytes hold, or what those of bms_soc_save do. They may be of an earlier
 * release, and of another model of the same cell. The next sample's tick may be anything. */
bms_soc_status_t bms_soc_carry_over(bms_soc_state_t *state, bms_soc_gauge_t *gauge, const uint8_t *bytes, size_t size);

/* To take turns between two slots, end each with this many spare bytes, and seal it with one more than the higher of
 * their counts. After a reset the slot with the higher count is the newer. A slot that is not sealed or not whole
 * counts 0. */
#define BMS_SOC_SEAL_BYTES 8u
void bms_soc_seal(uint8_t *slot, size_t size, uint32_t count);
uint32_t bms_soc_seal_count(const uint8_t *slot, size_t size);

#ifdef __cplusplus
}
#endif

#endif
