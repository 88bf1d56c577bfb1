/* ---- layout: private. It is here only so that a model can be defined and a state allocated. ---- */

/* A model's file and bms_soc.c must agree on this. */
#define BMS_SOC_MODEL_LAYOUT 1

#define BMS_SOC_STATES 10
#define BMS_SOC_LAG_COUNT 5
#define BMS_SOC_CHANNELS 3
#define BMS_SOC_MAX_UNITS 25 /* of the correction's inputs, and of each hidden layer */

/* A "rate" is a current over the model's capacity, in 1/h. */
typedef struct {
    int32_t knots, rows, temperatures;
    float origin_v; /* `ocv_v` is taken about this, which leaves more bits for its slope */
    const float *ocv_soc, *ocv_v, *table_soc;
    const float *table;         /* [row][temperature][layer] */
    const float *log_diffusion; /* [lag][temperature] */
    float first_temperature_c, temperature_step_c;
    float saturation_v[3], lag_time_s[BMS_SOC_LAG_COUNT], lag_gain[BMS_SOC_LAG_COUNT];
    float hysteresis_per_rate_s;
} bms_soc_circuit_t;

/* Weights are indexed [input][output]. A plain model has no correction. */
typedef struct {
    int32_t inputs, first, second;
    const float *input_centre, *first_weights, *first_bias, *second_weights, *second_bias, *output_weights;
    float output_bias[2];
} bms_soc_correction_t;

typedef struct {
    float rest_v, ocv_soc, fast_share, slow_share, resistance_share, modal_factor, modal_soc;
} bms_soc_errors_t;

typedef struct {
    float offset_rate, offset_nominal_rate, offset_nominal_odds, fade, fade_nominal, fade_nominal_odds;
    float resistance, resistance_per_fade, start_nominal_soc, given_start_odds, full_start_odds, history_rate;
    float count_per_root_cycle, count_per_root_hour, offset_per_root_hour, fade_per_root_cycle;
    float resistance_per_root_cycle, circuit_span_soc, modal_span_soc, error_span_s;
    float circuit_floor_v, circuit_slow, circuit_polarisation, circuit_white, circuit_white_fast_share;
    float circuit_untrained_share, circuit_roughness, modal_untrained_share, modal_floor_soc, modal_roughness;
    float roughness_gain, modal_slow, modal_white, resistance_slow, modal_resistance_coupling;
    float step_noise_v, sensor_noise_v, band_factor, band_floor_soc, band_travelled_soc;
} bms_soc_tuning_t;

/* The lowest and highest samples that are possible, and that are inside the trained range. They are rounded
 * inwards, so that a sample which sits on a limit gets the flag that float64 gives it. */
typedef struct {
    float possible_v[2], rate[2], voltage_v[2], temperature_c[2];
} bms_soc_limits_t;

struct bms_soc_model_s {
    bms_soc_circuit_t circuit;
    bms_soc_tuning_t tuning;
    bms_soc_errors_t errors;
    bms_soc_correction_t correction;
    bms_soc_limits_t limits;
    uint32_t identity;
    int32_t plain, uses_temperature;
    float capacity_ah, default_temperature_c, full_voltage_v;
    float soc_range[2], sustained_range[2][2], voltage_range_v[2], temperature_range_c[2];
    int32_t channels, blocks, ring_size, calibration_knots;
    const int32_t *block_edges;    /* none for a plain model, whose blocks are single delays */
    const float *left_eigenvector; /* [channel][block] */
    const float *calibration_v, *calibration_soc;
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
    float across, diffusion[2], lift_resistance[2]; /* these and `column` depend on temperature alone */
    int32_t column, knot, row;                      /* the last two are where each table's last search ended */
} bms_soc_lags_t;

/* What a filter concludes once its hypotheses are weighed. */
typedef struct {
    bms_soc_sum_t soc;
    float variance, resistance, fade, offset_rate;
} bms_soc_belief_t;

/* The covariance is U diag(diagonal) U', and `upper` holds U above its unit diagonal, column by column. */
typedef struct {
    float mean[BMS_SOC_STATES];
    float soc_carry, start_carry; /* of the first and last means */
    float diagonal[BMS_SOC_STATES];
    float upper[BMS_SOC_STATES * (BMS_SOC_STATES - 1) / 2];
    bms_soc_belief_t belief;
    float roughness_v2, surprise;
} bms_soc_filter_t;

/* Sums over the seconds of one period. */
typedef struct {
    float observables[BMS_SOC_CHANNELS];
    float throughput_soc, doubt_soc2, weight, residual_v, per_log_scale_v, fast_v2, step_product_v2, step_square_v2;
} bms_soc_sums_t;

/* The period that has ended, kept while the filters work through it. */
typedef struct {
    bms_soc_sums_t sums;
    bms_soc_lags_t lags;
    bms_soc_belief_t reference;
    float modal_soc, modal_sigma, voltage_v, sigma_v, white_v2, per_log_scale_v, per_rate_v, per_history_v, slope_v;
    int32_t full;
} bms_soc_reading_t;

typedef struct {
    uint32_t last_ms, stray_ms;
    int32_t second_ms, phase, turn, started, link_lost, strays;
    float stray_rate, stray_voltage_v;
} bms_soc_clock_t;

typedef struct {
    float step_product_v2, step_square_v2, disagreement, far_voltage;
    int32_t taper_s;
    uint32_t flags;
} bms_soc_monitor_t;

/* What is saved, besides the ring. Every member is 32 bits wide, and their order is the saved format. */
typedef struct {
    float initial_soc, count_scale;
    int32_t calibrated;
    bms_soc_clock_t clock;
    float rate, voltage_v, temperature_c;
    bms_soc_sum_t second_rate, second_voltage_v;
    float last_rate, last_voltage_v, last_model_v, last_residual_v, last_per_log_scale_v, last_per_step_v;
    float step_expected_v, step_residual_v;
    int32_t last_measured;
    bms_soc_lags_t lags;
    bms_soc_belief_t reference;
    bms_soc_sums_t sums;
    bms_soc_reading_t reading;
    int32_t has_reading;
    float lap_total[BMS_SOC_CHANNELS];
    int32_t head, filled, calibration_knot;
    bms_soc_monitor_t monitor;
    float travel_soc, soc_modal;
    bms_soc_sum_t soc_coulomb;
    float voltage_model_v;
    bms_soc_filter_t fused, ekf;
} bms_soc_kept_t;

/* Working space, which keeps the stack small. No job needs two of these at once. */
typedef union {
    float inputs[BMS_SOC_MAX_UNITS];
    struct {
        float row[BMS_SOC_STATES], gain[BMS_SOC_STATES];
    } kalman;
    bms_soc_lags_t lags;
} bms_soc_work_t;

struct bms_soc_state_s {
    const bms_soc_model_t *model;
    bms_soc_work_t work;
    bms_soc_kept_t kept;
    float ring[BMS_SOC_RING_FLOATS]; /* [slot][channel] */
};
