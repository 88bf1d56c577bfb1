/* ---- layout: private. It is here only so that a model can be defined and a state allocated. ---- */

/* A model's file and bms_soc.c must agree on this. */
#define BMS_SOC_MODEL_LAYOUT 2

#define BMS_SOC_STATES 15
#define BMS_SOC_DOUBTED 5
#define BMS_SOC_LAG_COUNT 5
#define BMS_SOC_LAYERS 10
#define BMS_SOC_CHANNELS 3
#define BMS_SOC_NODES 9
#define BMS_SOC_TERMS 25

/* A "rate" is a current over the model's capacity, in 1/h. */
typedef struct {
    int32_t knots, rows, temperatures;
    float origin_v; /* `ocv_v` is taken about this, which leaves more bits for its slope */
    const float *ocv_soc, *ocv_v, *table_soc;
    const int16_t *table;       /* [row][temperature][layer], in units of `layer_step` */
    const float *log_diffusion; /* [lag][temperature] */
    float layer_step[BMS_SOC_LAYERS];
    float first_temperature_c, temperature_step_c;
    float saturation_v[3], lag_time_s[BMS_SOC_LAG_COUNT], lag_gain[BMS_SOC_LAG_COUNT];
    float hysteresis_per_rate_s;
} bms_soc_circuit_t;

typedef struct {
    float known_rate[2], steady_share, step_share, fast_share, slow_share, ocv_soc;
} bms_soc_errors_t;

typedef struct {
    float voltage_bias_v, probe_c, no_probe_c, no_probe_share, usual_offset_odds, exact_offset_odds;
    float count_per_root_cycle, rough_start_odds, exact_start_odds, full_start_odds, history_rate, history_hysteresis;
    float drift_share, no_probe_drift_share, new_odds, usual_fade, fade, fade_per_root_cycle, resistance_share;
    float resistance_per_fade, bend_per_fade, bend_soc, aged_ocv_soc, band_per_fade, miss_factor, open_factor;
    float untrained_share, untrained_share_per_c, changed_share, hysteresis_share, hysteresis_span_soc, ocv_span_soc;
    float load_span_soc, load_span_s, passing_v, modal_share, modal_doubt, exact_offset_trust, new_trust;
} bms_soc_tuning_t;

/* The lowest and highest samples that are possible, and that are inside the trained range. They are rounded
 * inwards, so that a sample which sits on a limit gets the flag that float64 gives it. */
typedef struct {
    float possible_v[2], rate[2], voltage_v[2], temperature_c[2];
} bms_soc_edges_t;

struct bms_soc_model_s {
    bms_soc_circuit_t circuit;
    bms_soc_tuning_t tuning;
    bms_soc_errors_t errors;
    bms_soc_edges_t limits;
    uint32_t identity;
    int32_t plain, uses_temperature;
    float capacity_ah, series; /* the battery's; all else is of its mean cell */
    float default_temperature_c, full_voltage_v, stopping_rate;
    float soc_range[2], rate_range[2], sustained_range[2][2], voltage_range_v[2], temperature_range_c[2];
    int32_t channels, ring_size, calibration_knots;
    const int16_t *left_eigenvector; /* [temperature][term][node], in units of `term_step` */
    float term_step[BMS_SOC_TERMS];
    const float *delay_weights; /* a plain model has these instead */
    const float *calibration_v; /* about the top of the voltage range */
    const float *calibration_soc;
};

/* A compensated sum: `carry` is what rounding has kept out of `value` so far. */
typedef struct {
    float value, carry;
} bms_soc_sum_t;

/* The circuit's memory. */
typedef struct {
    float rate[BMS_SOC_LAG_COUNT];
    float unknown[BMS_SOC_LAG_COUNT]; /* the share of each lag that dates from before the start */
    bms_soc_sum_t hysteresis_low, hysteresis_high;
    float across, diffusion[2]; /* these and `column` depend on temperature alone */
    int32_t column, knot, row;  /* the last two are where each table's last search ended */
} bms_soc_lags_t;

/* What the lifted observable needs of the temperature. */
typedef struct {
    float across, resistance[2];
    int32_t column;
} bms_soc_lifting_t;

/* What the filter concludes once its hypotheses are weighed. */
typedef struct {
    bms_soc_sum_t soc;
    float variance, fade, offset_rate, bend, fast, slow, warmer_c, history;
} bms_soc_belief_t;

/* The means are the fusion's and the EKF's. Their one covariance is U diag(diagonal) U', and `upper` holds U above its
 * unit diagonal, column by column. */
typedef struct {
    float start_soc, start_odds, drift_soc, place_soc, granted, direction, correction_v, roughness_v2, surprise;
    int32_t turn, periods;
    float mean[2][BMS_SOC_STATES];
    float soc_carry[2], start_carry[2]; /* of the first and last means */
    float diagonal[BMS_SOC_STATES];
    float upper[BMS_SOC_STATES * (BMS_SOC_STATES - 1) / 2];
} bms_soc_filter_t;

/* Sums over the seconds of one period. */
typedef struct {
    float observables[BMS_SOC_CHANNELS], rate_s, seconds, throughput_soc, doubt_soc2;
    float weight, residual_v, residual_v2, fast_v, step_product_v2, step_square_v2, step_residual_v2;
} bms_soc_sums_t;

/* The period that has ended, kept while the filter works through it. */
typedef struct {
    bms_soc_sums_t sums;
    bms_soc_lags_t lags;
    bms_soc_belief_t reference;
    float modal_soc, lowest_soc, highest_soc, modal_miss_v, row[BMS_SOC_STATES - 1];
    float passing_v2, error_v, modal_error_v, surface_soc, fast_share, taper_h;
} bms_soc_reading_t;

typedef struct {
    uint32_t last_ms, stray_ms;
    int32_t second_ms, phase, started, link_lost, strays;
    float stray_rate, stray_voltage_v;
    int32_t owed_s;
    float step_s; /* for the gauge: the time that the last call counted for, or -1 if it set the SOC */
} bms_soc_clock_t;

/* The last whole second. */
typedef struct {
    float rate, model_v, residual_v, fast_v, voltage_v, lifted_v, per_step_v;
    float step_expected_v, step_residual_v, step_lifted_v, step_voltage_v;
    int32_t measured;
} bms_soc_second_t;

/* What is kept to judge the next sample by. */
typedef struct {
    float rate, voltage_v, step_v, resolution_v, frozen_rate, overdue_v, unsure_soc, unanswered, unchecked_soc2;
    int32_t repeats, samples, blind_periods;
    uint32_t flags;
} bms_soc_doubts_t;

typedef struct {
    float step_product_v2, step_square_v2, disagreement, apart_soc, warmer_c, misfit, claimed_soc, anchor_soc;
    float taper_rate, taper_soc;
    uint32_t alarm;
    int32_t foreign, spread;
    uint32_t flags;
} bms_soc_monitor_t;

/* What is saved, besides the ring. Every member is 32 bits wide, and their order is the saved format. */
typedef struct {
    float initial_soc, count_scale;
    int32_t calibrated, stated_temperature;
    float nominal_ah; /* the model's capacity, so that another model can take over */
    bms_soc_clock_t clock;
    float rate, voltage_v, temperature_c;
    bms_soc_sum_t second_rate, second_voltage_v;
    float miss_v;
    bms_soc_second_t last;
    bms_soc_doubts_t doubts;
    bms_soc_monitor_t monitor;
    bms_soc_lags_t lags;
    bms_soc_lifting_t lifting;
    bms_soc_belief_t reference, belief, ekf;
    bms_soc_sums_t sums;
    float soc_modal;
    bms_soc_sum_t soc_coulomb;
    float voltage_model_v;
    int32_t has_reading;
    float lap_total[BMS_SOC_CHANNELS];
    int32_t head, filled;
    bms_soc_reading_t reading;
    bms_soc_filter_t filter;
} bms_soc_kept_t;

/* One combination of hypotheses: its odds, and the posterior of SOC and the last four states under it. */
typedef struct {
    float odds, mean[BMS_SOC_DOUBTED], covariance[BMS_SOC_DOUBTED][BMS_SOC_DOUBTED];
} bms_soc_case_t;

/* Working space, which keeps the stack small. No job needs two of these at once. */
typedef union {
    struct {
        float terms[BMS_SOC_TERMS], node_v[BMS_SOC_NODES];
    } modal;
    struct {
        float row[BMS_SOC_STATES], gain[BMS_SOC_STATES];
    } kalman;
    bms_soc_case_t cases[2];
    bms_soc_lags_t lags;
} bms_soc_work_t;

struct bms_soc_state_s {
    bms_soc_kept_t kept;
    const bms_soc_model_t *model;
    int32_t reserved_s; /* of the seconds that this call may pass on; 0 between calls */
    bms_soc_work_t work;
    float ring[BMS_SOC_RING_FLOATS]; /* [slot][channel] */
};
