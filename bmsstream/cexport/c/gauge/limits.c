/* ---- limits: the most current that the cell can give or take for the next seconds ---- */

#define ITERATIONS 3
#define LONG_ITERATIONS 9
#define USUAL_HORIZON_S 30.0f
#define PEAK_MISS_SHARE 0.7f
#define SATURATING_SHARE 0.6f
#define STEP_SHARE 0.06f
#define SLOW_SHARE 0.1f
#define UNTRAINED_SHARE 0.5f
#define LEAST_ERROR_V 0.003f
#define ALARMED_SHARE 0.5f

typedef struct {
    float current_a, power_w;
} Limit;

/* Of a step in the voltage, as a share of it. Its row has only three states, which spares most of `spread_of`. */
INLINE float step_variance(const Model *m, const State *s, Lags *lags)
{
    const float per_c = log_fast_per_c(&m->circuit, lags, s->belief.soc.value);
    const float *column = &UPPER(&s->filter, 0, FAST_ERROR);
    float variance = squared(STEP_SHARE) + (is_alarmed(s) ? squared(ALARMED_SHARE) : 0.0f);
    for (int32_t j = FAST_ERROR; j < STATES; column += j++) {
        float along = s->reading.fast_share * (j == FAST_ERROR ? 1.0f : column[FAST_ERROR]);
        if (j >= TEMPERATURE) {
            along += per_c * (j == TEMPERATURE ? 1.0f : column[TEMPERATURE]);
        }
        if (j >= FAST) {
            along += (j == FAST ? 1.0f : column[FAST]) / (1.0f + s->belief.fast);
        }
        variance += squared(along) * s->filter.diagonal[j];
    }
    return variance;
}

/* The lags are linear in the rate, so one pass through the horizon serves every rate that is tried. */
INLINE void look_ahead(const Model *m, Question *q)
{
    clear_words(q->ahead.rate, sizeof q->ahead.rate);
    advance(&m->circuit, &q->ahead, 1.0f, 1.0f, q->horizon_s);
}

/* The circuit's answer once `rate` has flowed. No lag may relax, so this holds for the whole horizon. */
INLINE void answer_after(const Model *m, const State *s, const Question *q, Lags *lags, float soc, float rate,
                         float way, Response *at)
{
    const float sensed_rate = rate + true_offset(s), rate_s = rate * q->horizon_s;
    const float travel = rate_s * m->circuit.hysteresis_per_rate_s;
    for (int32_t lag = 0; lag < LAG_COUNT; lag++) {
        const float step = q->ahead.rate[lag] * (sensed_rate - s->lags.rate[lag]);
        lags->rate[lag] = s->lags.rate[lag] + 0.5f * multiply_add(way, fabsf(step), step);
        lags->unknown[lag] = q->ahead.unknown[lag];
    }
    lags->hysteresis_low.value = way * least(way * (s->lags.hysteresis_low.value + travel), 1.0f);
    lags->hysteresis_high.value = way * least(way * (s->lags.hysteresis_high.value + travel), 1.0f);
    answer(m, s, lags, &s->belief, soc + rate_s * true_scale(s) * SECOND_H, sensed_rate, at);
}

/* Find the current that ends at the limit, and its power. `side` is 0 to discharge. */
SMALL Limit find_limit(const Model *m, const State *s, const Usage *u, const Question *q, int32_t side)
{
    const float way = side == 0 ? -1.0f : 1.0f, believed = s->belief.soc.value, limit_v = q->limit_v[side];
    const float soc = clamp(believed + way * q->sigmas * q->sigma_soc, least(believed, s->reading.lowest_soc),
                            most(believed, s->reading.highest_soc));
    const float missed = between(local_miss(s), u->peak_miss, PEAK_MISS_SHARE);
    const float saturating = SATURATING_SHARE * s->belief.fast / (1.0f + s->belief.fast);
    Response now, at;
    Lags lags;
    copy_lags(&s->lags, &lags);
    answer(m, s, &lags, &s->belief, soc, s->rate, &now);

    float low = 0.0f, high = q->most_rate[side], end_v = 0.0f, high_over_v = NAN;
    float low_over_v = least(way * (s->voltage_v - now.fast_v - limit_v), -1e-3f);
    float size = least(-low_over_v / now.per_rate_v, least(high, 3600.0f / (q->horizon_s + 1.0f)));
    for (int32_t tried = 0; tried < (q->horizon_s > USUAL_HORIZON_S ? LONG_ITERATIONS : ITERATIONS); tried++) {
        answer_after(m, s, q, &lags, soc, way * size, way, &at);
        const float fast_v = at.fast_v - now.fast_v, step_v = at.above_origin_v - now.above_origin_v;
        const float saturated = 1.0f - least(at.per_step_v * size / (fabsf(at.fast_v) + 1e-6f), 1.0f);
        const float untrained_v = UNTRAINED_SHARE * beyond(way * size, m->rate_range) * now.per_step_v;
        const float error_v = square_root(squared(LEAST_ERROR_V) + q->variance * squared(step_v) +
                                          squared(SLOW_SHARE * (step_v - fast_v)) + squared(untrained_v));
        end_v = s->voltage_v + step_v + (missed - saturating * saturated) * fast_v + untrained_v;
        const float over_v = way * (end_v - limit_v) + q->sigmas * error_v;
        const float from_low_v = (over_v - low_over_v) / (size - low + 1e-9f);
        const float to_high_v = (high_over_v - over_v) / (high - size + 1e-9f); /* NaN until a rate is too high */
        float slope_v;
        if (is_over(over_v, 0.0f)) {
            slope_v = least(from_low_v, to_high_v);
            high = size;
            high_over_v = over_v;
        } else {
            slope_v = most(from_low_v, to_high_v);
            low = size;
            low_over_v = over_v;
        }
        size = clamp(size - over_v / most(0.5f * at.per_step_v, slope_v), low, high);
    }
    const float current_a = way * size * m->capacity_ah;
    const Limit found = {current_a, current_a * fabsf(end_v) * m->series};
    return found;
}
