/* Cells in series, in 64 bytes each beside one full state. Written by `bmsstream export-c`.
 *
 * The full estimator follows the mean cell, and each cell keeps only its differences from that. Cells count from 0.
 */
#ifndef BMS_SOC_STRING_H
#define BMS_SOC_STRING_H

#include "bms_soc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The bits of a cell's flags. */
#define BMS_SOC_CELL_WEAK 1u    /* its capacity is surely over 5 % short, or its resistance surely over 30 % high */
#define BMS_SOC_CELL_LEAKING 2u /* it surely loses charge that the others keep */
#define BMS_SOC_CELL_DOUBTED 4u /* its last voltage was not used, so it follows the others */

typedef struct {
    float soc, soc_sigma, capacity_ah;
    float resistance;   /* over the mean cell's */
    float leak_per_day; /* the SOC that it loses beyond what the mean cell does */
    uint32_t flags;
} bms_soc_cell_t;

typedef struct {
    float soc, soc_sigma; /* the usable SOC: the least charge that a cell holds, over `capacity_ah` */
    float soc_min, soc_max, soc_mean;
    float capacity_ah; /* what flows between the first cell being empty and the first being full */
    uint16_t limiting_cell, charge_limiting_cell; /* the cells that hold the least, and have the least room */
} bms_soc_figures_t;

/* Both are yours to allocate: one string, and an array with a delta for each cell. The string's member `mean` is an
 * ordinary state. Use it for gaps, sleeps, saves and the gauge, but never step it yourself. */
typedef struct bms_soc_string_s bms_soc_string_t;
typedef struct bms_soc_delta_s bms_soc_delta_t;

/* As bms_soc_init, with the mean cell's options. The string keeps the pointer to its 1 to 10,000 `deltas`. */
bms_soc_status_t bms_soc_string_init(bms_soc_string_t *string, bms_soc_delta_t *deltas, size_t cells,
                                     const bms_soc_model_t *model, const bms_soc_options_t *options);

/* As bms_soc_step, with a voltage for each cell; `estimate` is the mean cell's. There may be no temperature, one, or
 * one for each of `groups` even groups of cells. `balancing_a` is NULL, or what flows into each cell besides the
 * string's current, so that a bleed is negative. */
void bms_soc_string_step(bms_soc_string_t *string, uint32_t tick_ms, float current_a, const float *voltages_v,
                         const float *temperatures_c, size_t groups, const float *balancing_a,
                         bms_soc_estimate_t *estimate);

/* These two work their answers out when asked. A `cell` beyond the last gives BMS_SOC_BAD_OPTION. */
bms_soc_status_t bms_soc_string_cell(const bms_soc_string_t *string, size_t cell, bms_soc_cell_t *found);
void bms_soc_string_figures(const bms_soc_string_t *string, bms_soc_figures_t *figures);

/* Make `mean` stand for this cell, so that the gauge answers for it. Until you select BMS_SOC_MEAN_CELL again, make no
 * other call on the string, and do not sleep or save it. */
#define BMS_SOC_MEAN_CELL ((size_t)-1)
bms_soc_status_t bms_soc_string_select(bms_soc_string_t *string, size_t cell);

/* One cell's differences as bytes, which fit any model of the cell. Restore them before the first step. */
#define BMS_SOC_CELL_BYTES 64u
bms_soc_status_t bms_soc_string_save_cell(const bms_soc_string_t *string, size_t cell,
                                          uint8_t bytes[BMS_SOC_CELL_BYTES]);
bms_soc_status_t bms_soc_string_restore_cell(bms_soc_string_t *string, size_t cell,
                                             const uint8_t bytes[BMS_SOC_CELL_BYTES]);

/* ---- layout: private ---- */

/* GENERATED */

/* What bms_soc_string_select changes, as it was. */
typedef struct {
    bms_soc_belief_t belief;
    bms_soc_projection_t modal;
    float voltage_v;
    bool is_held;
} bms_soc_unselected_t;

struct bms_soc_string_s {
    bms_soc_delta_t *deltas;
    bms_soc_laps_t laps;
    bms_soc_unselected_t unselected;
    bms_soc_state_t mean;
};

#ifdef __cplusplus
}
#endif

#endif
