/* ---- circuit: the equivalent circuit's equations ---- */

enum { LOG_R0, LOG_R1, LOG_R2, LOG_CHARGE, OCV_SHIFT, HYSTERESIS, LOG_DEPLETION, DISCHARGED_ERROR, CHARGED_ERROR,
       ERROR_FACTOR, LAYERS };

#define REACH 2.5f

/* Move `*place`, the last answer, to the interval of `knots` for `x`. Returns the share of the way along it.
 * Where Python walks from the last answer, this bisects, which bounds the cost. */
SHARED float locate(const float *knots, int32_t count, float x, int32_t *place)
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

APART float look_up(const Circuit *c, int32_t layer, int32_t row, float down, int32_t column, float across)
{
    const int16_t *above = &c->table[(row * c->temperatures + column) * LAYERS + layer];
    const int16_t *below = &above[c->temperatures * LAYERS];
    const float cold = between((float)above[0], (float)below[0], down);
    return c->layer_step[layer] * between(cold, between((float)above[LAYERS], (float)below[LAYERS], down), across);
}

/* Set the tables' column below this temperature. Returns the share of the way to the next. */
SMALL float place_temperature(const Circuit *c, float temperature_c, int32_t *column)
{
    const float steps = clamp((temperature_c - c->first_temperature_c) / c->temperature_step_c, -REACH,
                              (float)(c->temperatures - 1) + REACH);
    *column = clamp_index((int32_t)steps, 0, c->temperatures - 2);
    return steps - (float)*column;
}

SHARED_SMALL void set_temperature(const Circuit *c, Lags *lags, float temperature_c)
{
    lags->across = place_temperature(c, temperature_c, &lags->column);
    for (int32_t k = 0; k < 2; k++) {
        const float *cold = &c->log_diffusion[k * c->temperatures + lags->column];
        lags->diffusion[k] = exponential(between(cold[0], cold[1], lags->across));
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

INLINE float hysteresis_of(const Lags *lags)
{
    return 0.5f * (lags->hysteresis_low.value + lags->hysteresis_high.value);
}

INLINE float recall(const Lags *lags, int32_t lag, float offset_rate, float history)
{
    return multiply_add(lags->unknown[lag], history, lags->rate[lag] - offset_rate);
}

/* v = OCV(z + lead) + shift + M h + fast (f(R0 i) + f(R1 x1)) + f(R2 slow x2) + E min(slow x5, 0)^3
 * lead = D1 x3 + D2 x4
 * The true rate, now and in the memory, is the measured one less `offset_rate`. `history` is that before the start. */
APART void respond(const Circuit *c, Lags *lags, float soc, float rate, float offset_rate, float history, float fast,
                   float slow, Response *at)
{
    const float lead_soc = lags->diffusion[0] * recall(lags, LAG_NEAR, offset_rate, history) +
                           lags->diffusion[1] * recall(lags, LAG_DEEP, offset_rate, history);
    const float along = locate(c->ocv_soc, c->knots, soc + lead_soc, &lags->knot);
    const float down = clamp(locate(c->table_soc, c->rows, soc + lead_soc, &lags->row), 0.0f, 1.0f);
    const int32_t knot = lags->knot, row = lags->row, column = lags->column;
    const float across = lags->across, inside = clamp(across, 0.0f, 1.0f);

    /* `look_up` for all the circuit's layers at once. Only the resistances go on beyond the trained temperatures. */
    const int16_t *above = &c->table[(row * c->temperatures + column) * LAYERS];
    const int16_t *below = &above[c->temperatures * LAYERS];
    float table[LOG_DEPLETION + 1];
    int32_t layer = 0;
    do {
        const float cold = between((float)above[layer], (float)below[layer], down);
        const float warm = between((float)above[LAYERS + layer], (float)below[LAYERS + layer], down);
        table[layer] =
            c->layer_step[layer] * between(cold, warm, layer >= LOG_CHARGE && layer <= HYSTERESIS ? inside : across);
    } while (++layer <= LOG_DEPLETION);

    const float now = rate - offset_rate, through_r1 = recall(lags, LAG_R1, offset_rate, history);
    const float through_r2 = recall(lags, LAG_R2, offset_rate, history) * slow;
    const float log_r0 = table[LOG_R0] + (now > 0.0f ? table[LOG_CHARGE] : 0.0f);
    const float log_r1 = table[LOG_R1] + (through_r1 > 0.0f ? table[LOG_CHARGE] : 0.0f);
    const Branch b0 = branch(exponential(log_r0), c->saturation_v[0], now);
    const Branch b1 = branch(exponential(log_r1), c->saturation_v[1], through_r1);
    const Branch b2 = branch(exponential(table[LOG_R2]), c->saturation_v[2], through_r2);
    const float drawn = lesser((lags->rate[LAG_DEPLETION] - offset_rate) * slow, 0.0f);
    const float depleted_v = exponential(table[LOG_DEPLETION]) * drawn * drawn * drawn;

    const float rise_v = c->ocv_v[knot + 1] - c->ocv_v[knot];
    const float slope_v = rise_v / (c->ocv_soc[knot + 1] - c->ocv_soc[knot]);
    const float hysteresis_v = table[HYSTERESIS];
    const float shift_v = table[OCV_SHIFT] + hysteresis_v * hysteresis_of(lags);

    /* The small terms are summed first, so that the volts round only once. */
    at->fast_v = fast * (b0.v + b1.v);
    at->slow_v = b2.v + depleted_v;
    at->above_origin_v = c->ocv_v[knot] + (along * rise_v + shift_v + at->fast_v + at->slow_v);
    at->voltage_v = c->origin_v + at->above_origin_v;
    at->lead_soc = lead_soc;
    at->per_log_slow_v = b2.r * through_r2 + 3.0f * depleted_v;
    at->per_step_v = fast * b0.r;
    at->per_rate_v = fast * (b0.r + b1.r) + slow * b2.r + slope_v * (lags->diffusion[0] + lags->diffusion[1]);
    at->per_history_v = fast * b1.r * lags->unknown[LAG_R1] + slow * b2.r * lags->unknown[LAG_R2];
    at->hysteresis_v = hysteresis_v;
    at->ocv_slope_v = slope_v;
}

INLINE void play(Sum *bound, float travel)
{
    add(bound, travel);
    if (fabsf(bound->value) > 1.0f) {
        set(bound, clamp(bound->value, -1.0f, 1.0f));
    }
}

/* Hold `rate` for `dt_s`. */
SHARED void advance(const Circuit *c, Lags *lags, float rate, float offset_rate, float dt_s)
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

SHARED void copy_lags(const Lags *source, Lags *target) { copy_memory(target, source, sizeof *target); }

SHARED_SMALL void forget(Lags *lags)
{
    clear_words(lags->rate, sizeof lags->rate);
    for (int32_t lag = 0; lag < LAG_COUNT; lag++) {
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

INLINE void set_lift(const Circuit *c, Lifting *lifting, float temperature_c)
{
    lifting->across = place_temperature(c, temperature_c, &lifting->column);
    for (int32_t k = 0; k < 2; k++) {
        lifting->resistance[k] =
            exponential(look_up(c, LOG_R0 + k, c->rows / 2, 0.0f, lifting->column, lifting->across));
    }
}

/* The lifted observable: roughly the overpotential of R0 and R1 at this rate. */
APART float lift(const Circuit *c, const Lifting *lifting, float rate)
{
    return lifting->resistance[0] * rate + branch(lifting->resistance[1], c->saturation_v[1], rate).v;
}
