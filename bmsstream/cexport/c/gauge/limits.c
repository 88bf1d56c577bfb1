/* ---- limits: the most current that the cell can give or take for the next seconds ---- */

#define ITERATIONS 5
#define PEAK_MISS_SHARE 0.7f
#define SATURATING_SHARE 0.6f
#define STEP_SHARE 0.035f
#define SLOW_SHARE 0.1f
#define UNTRAINED_SHARE 0.5f
#define LEAST_ERROR_V 0.003f
#define ALARMED_SHARE 0.5f

/* What a limit is sought for. The pairs are to discharge and to charge. */
typedef struct {
    float limit_v[2], horizon_s, sigmas, most_rate[2], sigma_soc, variance;
} Question;

/* Of a step in the voltage, as a share of it. Its row has only three states, which spares most of `spread_of`. */
INLINE float step_variance(const Model *m, const State *s)
{
    static const uint8_t states[3] = {FAST_ERROR, TEMPERATURE, FAST};
    Lags lags;
    copy_lags(&s->lags, &lags);
    const float row[3] = {s->reading.fast_share, log_fast_per_c(&m->circuit, &lags, s->belief.soc.value),
                          1.0f / (1.0f + s->belief.fast)};
    float variance = squared(STEP_SHARE) + (is_alarmed(s) ? squared(ALARMED_SHARE) : 0.0f);
    for (int32_t j = FAST_ERROR; j < STATES; j++) {
        float along = 0.0f;
        for (int32_t k = 0; k < 3 && states[k] <= j; k++) {
            along += row[k] * (states[k] < j ? UPPER(&s->filter, states[k], j) : 1.0f);
        }
        variance += squared(along) * s->filter.diagonal[j];
    }
    return variance;
}

/* The circuit's answer once `rate` has flowed. No lag may relax, so this holds for the whole horizon. */
INLINE void answer_after(const Model *m, const State *s, float soc, float rate, float way, float horizon_s,
                         Response *at)
{
    const float offset_rate = true_offset(s), sensed_rate = rate + offset_rate;
    Lags lags;
    copy_lags(&s->lags, &lags);
    advance(&m->circuit, &lags, sensed_rate, offset_rate, horizon_s);
    for (int32_t lag = 0; lag < LAG_COUNT; lag++) {
        if (way * (s->lags.rate[lag] - lags.rate[lag]) > 0.0f) {
            lags.rate[lag] = s->lags.rate[lag];
        }
    }
    answer(m, s, &lags, &s->belief, soc + rate * true_scale(s) * horizon_s * SECOND_H, sensed_rate, at);
}

/* Find the current that ends at the limit, and its power. `side` is 0 to discharge. */
SMALL void find_limit(const Model *m, const State *s, const Usage *u, const Question *q, int32_t side, float *current_a,
                      float *power_w)
{
    const float way = side == 0 ? -1.0f : 1.0f, believed = s->belief.soc.value, limit_v = q->limit_v[side];
    const float soc = clamp(believed + way * q->sigmas * q->sigma_soc, least(believed, s->reading.lowest_soc),
                            greater(believed, s->reading.highest_soc));
    const float missed = between(local_miss(s), u->peak_miss, PEAK_MISS_SHARE);
    const float saturating = SATURATING_SHARE * s->belief.fast / (1.0f + s->belief.fast);
    Response now, at;
    Lags lags;
    copy_lags(&s->lags, &lags);
    answer(m, s, &lags, &s->belief, soc, s->rate, &now);

    float low = 0.0f, high = q->most_rate[side], slope_v = 0.0f, end_v = 0.0f, last = 0.0f;
    float last_over_v = least(way * (s->voltage_v - now.fast_v - limit_v), -1e-3f);
    float size = least(-last_over_v / now.per_rate_v, high);
    for (int32_t iteration = 0; iteration < ITERATIONS; iteration++) {
        answer_after(m, s, soc, way * size, way, q->horizon_s, &at);
        const float fast_v = at.fast_v - now.fast_v, step_v = at.above_origin_v - now.above_origin_v;
        const float saturated = 1.0f - least(at.per_step_v * size / (fabsf(at.fast_v) + 1e-6f), 1.0f);
        const float untrained_v = UNTRAINED_SHARE * beyond(way * size, m->rate_range) * now.per_step_v;
        const float error_v = square_root(squared(LEAST_ERROR_V) + q->variance * squared(step_v) +
                                          squared(SLOW_SHARE * (step_v - fast_v)) + squared(untrained_v));
        end_v = s->voltage_v + step_v + (missed - saturating * saturated) * fast_v + untrained_v;
        const float over_v = way * (end_v - limit_v) + q->sigmas * error_v;
        if (over_v > 0.0f) {
            high = size;
        } else {
            low = size;
        }
        if (fabsf(size - last) > 1e-3f * size || iteration == 0) {
            slope_v = greater(0.5f * at.per_step_v, (over_v - last_over_v) / (size - last)); /* never NaN */
        }
        last = size;
        last_over_v = over_v;
        size = clamp(size - over_v / slope_v, low, high);
    }
    *current_a = way * size * m->capacity_ah;
    *power_w = *current_a * fabsf(end_v) * m->series;
}
