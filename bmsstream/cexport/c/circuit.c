/* ---- circuit: the equivalent circuit's equations ---- */

enum { LAG_R1, LAG_R2, LAG_NEAR, LAG_DEEP, LAG_DEPLETION, LAG_COUNT };
enum { LOG_R0, LOG_R1, LOG_R2, LOG_CHARGE, OCV_SHIFT, HYSTERESIS, LOG_DEPLETION, ERROR_FACTOR, LAYERS };

#define REACH 1.5f

/* The terminal voltage at an operating point, and how it would change. */
typedef struct {
    float voltage_v, above_origin_v, fast_v, slow_v, per_log_scale_v, per_step_v, per_rate_v, per_history_v;
    float unknown_hysteresis_v, ocv_slope_v, error_factor;
} Response;

/* Move `*place`, the last answer, to the interval of `knots` for `x`. Returns the share of the way along it.
 * Where Python walks from the last answer, this bisects, which bounds the cost. */
APART float locate(const float *knots, int32_t count, float x, int32_t *place)
{
    int32_t low = *place;
    if (x < knots[low] || x >= knots[low + 1]) {
        low = 0;
        for (int32_t high = count - 1; high - low > 1;) {
            const int32_t middle = (low + high) >> 1;
            if (x < knots[middle]) {
                high = middle;
            } else {
                low = middle;
            }
        }
    }
    *place = low;
    return (x - knots[low]) / (knots[low + 1] - knots[low]);
}

INLINE float between(float from, float to, float share) { return multiply_add(share, to - from, from); }

INLINE float look_up(const Circuit *c, int32_t layer, int32_t row, float down, int32_t column, float across)
{
    const float *above = &c->table[(row * c->temperatures + column) * LAYERS];
    const float *below = &above[c->temperatures * LAYERS];
    const float cold = between(above[layer], below[layer], down);
    return between(cold, between(above[LAYERS + layer], below[LAYERS + layer], down), across);
}

APART void set_temperature(const Circuit *c, Lags *lags, float temperature_c)
{
    const float steps = clamp((temperature_c - c->first_temperature_c) / c->temperature_step_c, -REACH,
                              (float)(c->temperatures - 1) + REACH);
    const int32_t column = clamp_index((int32_t)steps, 0, c->temperatures - 2);
    const float across = steps - (float)column;
    lags->column = column;
    lags->across = across;
    for (int32_t k = 0; k < 2; k++) {
        const float *cold = &c->log_diffusion[k * c->temperatures + column];
        lags->diffusion[k] = exponential(between(cold[0], cold[1], across));
        lags->lift_resistance[k] = exponential(look_up(c, LOG_R0 + k, c->rows / 2, 0.0f, column, across));
    }
}

/* One branch's overpotential K asinh(R i / K), and its derivative by the rate. */
typedef struct {
    float v, r;
} Branch;

INLINE Branch branch(float resistance, float saturation_v, float rate)
{
    const float drive = resistance * (rate / saturation_v), root = square_root(multiply_add(drive, drive, 1.0f));
    const float size_v = saturation_v * logarithm(fabsf(drive) + root);
    const Branch result = {rate < 0.0f ? -size_v : size_v, resistance / root};
    return result;
}

/* The circuit's answer when the true rate, now and in its memory, is (measured - offset_rate) scale. */
APART void respond(const Circuit *c, Lags *lags, float soc, float rate, float scale, float offset_rate, Response *at)
{
    const float lead_soc = (lags->diffusion[0] * (lags->rate[LAG_NEAR] - offset_rate) +
                            lags->diffusion[1] * (lags->rate[LAG_DEEP] - offset_rate)) * scale;
    const float along = locate(c->ocv_soc, c->knots, soc + lead_soc, &lags->knot);
    const float down = clamp(locate(c->table_soc, c->rows, soc + lead_soc, &lags->row), 0.0f, 1.0f);
    const int32_t knot = lags->knot, row = lags->row, column = lags->column;
    const float across = lags->across, inside = clamp(across, 0.0f, 1.0f);

    const float now = (rate - offset_rate) * scale;
    const float through_r1 = (lags->rate[LAG_R1] - offset_rate) * scale;
    const float through_r2 = (lags->rate[LAG_R2] - offset_rate) * scale;
    const float charging = look_up(c, LOG_CHARGE, row, down, column, inside);
    const float log_r0 = look_up(c, LOG_R0, row, down, column, across) + (now > 0.0f ? charging : 0.0f);
    const float log_r1 = look_up(c, LOG_R1, row, down, column, across) + (through_r1 > 0.0f ? charging : 0.0f);
    const Branch b0 = branch(exponential(log_r0), c->saturation_v[0], now);
    const Branch b1 = branch(exponential(log_r1), c->saturation_v[1], through_r1);
    const Branch b2 =
        branch(exponential(look_up(c, LOG_R2, row, down, column, across)), c->saturation_v[2], through_r2);
    const float drawn = lesser((lags->rate[LAG_DEPLETION] - offset_rate) * scale, 0.0f);
    const float depleted_v = exponential(look_up(c, LOG_DEPLETION, row, down, column, across)) * drawn * drawn * drawn;

    const float rise_v = c->ocv_v[knot + 1] - c->ocv_v[knot];
    const float slope_v = rise_v / (c->ocv_soc[knot + 1] - c->ocv_soc[knot]);
    const float hysteresis_v = look_up(c, HYSTERESIS, row, down, column, inside);
    const float low = lags->hysteresis_low.value, high = lags->hysteresis_high.value;
    const float shift_v = look_up(c, OCV_SHIFT, row, down, column, inside) + hysteresis_v * 0.5f * (low + high);
    const float near_soc = lags->diffusion[0], deep_soc = lags->diffusion[1];

    /* The small terms are summed first, so that the volts round only once. */
    at->above_origin_v = c->ocv_v[knot] + (along * rise_v + shift_v + b0.v + b1.v + b2.v + depleted_v);
    at->voltage_v = c->origin_v + at->above_origin_v;
    at->fast_v = b0.v + b1.v;
    at->slow_v = b2.v + slope_v * lead_soc + depleted_v;
    at->per_log_scale_v = b0.r * now + b1.r * through_r1 + b2.r * through_r2 + slope_v * lead_soc + 3.0f * depleted_v;
    at->per_step_v = b0.r * scale;
    at->per_rate_v = (b0.r + b1.r + b2.r + slope_v * (near_soc + deep_soc)) * scale;
    at->per_history_v = b1.r * lags->unknown[LAG_R1] + b2.r * lags->unknown[LAG_R2] +
                        slope_v * (near_soc * lags->unknown[LAG_NEAR] + deep_soc * lags->unknown[LAG_DEEP]);
    at->unknown_hysteresis_v = fabsf(hysteresis_v) * 0.5f * (high - low);
    at->ocv_slope_v = slope_v;
    at->error_factor = look_up(c, ERROR_FACTOR, row, down, column, inside);
}

INLINE void play(Sum *bound, float travel)
{
    add(bound, travel);
    if (fabsf(bound->value) > 1.0f) {
        set(bound, clamp(bound->value, -1.0f, 1.0f));
    }
}

/* Hold `rate` for `dt_s`. */
APART void advance(const Circuit *c, Lags *lags, float rate, float offset_rate, float dt_s)
{
    const float *gains = c->lag_gain;
    float other_gains[LAG_COUNT];
    if (dt_s != 1.0f) {
        for (int32_t lag = 0; lag < LAG_COUNT; lag++) {
            other_gains[lag] = -exponential_less_one(-dt_s / c->lag_time_s[lag]);
        }
        gains = other_gains;
    }
    for (int32_t lag = 0; lag < LAG_COUNT; lag++) {
        const float gain = gains[lag], lagged = between(lags->rate[lag], rate, gain);
        lags->rate[lag] = fabsf(lagged) < 1e-12f ? 0.0f : lagged;
        lags->unknown[lag] = greater(multiply_add(-gain, lags->unknown[lag], lags->unknown[lag]), 1e-9f);
    }
    const float travel = (rate - offset_rate) * dt_s * c->hysteresis_per_rate_s;
    play(&lags->hysteresis_low, travel);
    play(&lags->hysteresis_high, travel);
}

SMALL void forget(Lags *lags)
{
    for (int32_t lag = 0; lag < LAG_COUNT; lag++) {
        lags->rate[lag] = 0.0f;
        lags->unknown[lag] = 1.0f;
    }
    set(&lags->hysteresis_low, -1.0f);
    set(&lags->hysteresis_high, 1.0f);
}

SMALL void start_rested(const Circuit *c, Lags *lags, float soc)
{
    forget(lags);
    set(&lags->hysteresis_low, clamp(1.0f - (1.0f - soc) * 3600.0f * c->hysteresis_per_rate_s, -1.0f, 1.0f));
}

/* The lifted observable: roughly the overpotential of R0 and R1 at this rate. */
static float lift(const Circuit *c, const Lags *lags, float rate)
{
    return lags->lift_resistance[0] * rate + branch(lags->lift_resistance[1], c->saturation_v[1], rate).v;
}
