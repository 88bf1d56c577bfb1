/* ---- deltas: one cell's Kalman filter, over its four differences from the mean cell ---- */

#define SPREAD_SOC 0.11f
#define SPREAD_RESISTANCE 0.25f
#define SPREAD_FADE 0.19f
#define SPREAD_LEAK 2e-4f
#define DRIFT_SOC 0.002f
#define DRIFT_RESISTANCE 0.01f
#define DRIFT_FADE 0.002f
#define DRIFT_LEAK 1e-5f
#define NOISE_V 0.002f
#define CHANNEL_V 0.0099f
#define SHAPE_SOC 0.00036f
#define LOAD_SHARE 0.0064f
#define SLOPE_SHARE 0.31f
#define LASTING_SOC 0.015f
#define LASTING_H 1.0f
#define BENDING_SHARE 1.6f
#define LEAST_SLOPE_V 0.011f
#define MISFIT_SPAN_SOC 0.0082f
#define MISFIT_SHARE 0.063f
#define CHORD_RANGE_SOC_LOW 0.004f
#define CHORD_RANGE_SOC_HIGH 0.1f
#define SHORT_CHORD_SOC 0.001f
#define SHORT_LAP_SOC 0.0005f
#define MOST_FLATTENING 0.9f
#define MOST_DIFFERENCE 0.8f

INLINE void start_delta(Delta *d)
{
    clear_words(d, sizeof *d);
    d->diagonal[DELTA_SOC] = squared(SPREAD_SOC);
    d->diagonal[DELTA_RESISTANCE] = squared(SPREAD_RESISTANCE);
    d->diagonal[DELTA_FADE] = squared(SPREAD_FADE);
    d->diagonal[DELTA_LEAK] = squared(SPREAD_LEAK);
}

APART float delta_variance(const Delta *d, int32_t state)
{
    float variance = d->diagonal[state];
    for (int32_t j = state + 1; j < DELTAS; j++) {
        variance += squared(UPPER(d, state, j)) * d->diagonal[j];
    }
    return variance;
}

INLINE float drifted(const Delta *d, float gained_soc, float hours)
{
    return d->mean[DELTA_SOC] + (d->mean[DELTA_FADE] * gained_soc - d->mean[DELTA_LEAK] * hours);
}

APART void predict_delta(Delta *d, float gained_soc, float hours)
{
    const float cycles = fabsf(gained_soc);
    d->mean[DELTA_SOC] = drifted(d, gained_soc, hours);
    UPPER(d, DELTA_SOC, DELTA_FADE) += gained_soc;
    UPPER(d, DELTA_SOC, DELTA_LEAK) += gained_soc * UPPER(d, DELTA_FADE, DELTA_LEAK) - hours;
    d->diagonal[DELTA_SOC] += squared(DRIFT_SOC) * cycles;
    d->diagonal[DELTA_RESISTANCE] += squared(DRIFT_RESISTANCE) * cycles;
    d->diagonal[DELTA_FADE] += squared(DRIFT_FADE) * cycles;
    d->diagonal[DELTA_LEAK] += squared(DRIFT_LEAK) * hours;
}

/* Bierman's update. Returns the share of the miss that is left. */
QUICK float observe_delta(Delta *d, const float *row, float miss_v, float variance)
{
    float gain[DELTAS], total = variance;
    UNROLLED
    for (int32_t j = 0; j < DELTAS; j++) {
        const float before = total;
        float along = row[j];
        for (int32_t i = 0; i < j; i++) {
            along += row[i] * UPPER(d, i, j);
        }
        gain[j] = d->diagonal[j] * along;
        total += along * gain[j];
        d->diagonal[j] *= before / total;
        for (int32_t i = 0; i < j; i++) {
            const float old = UPPER(d, i, j);
            UPPER(d, i, j) -= along / before * gain[i];
            gain[i] += old * gain[j];
        }
    }
    for (int32_t j = 0; j < DELTAS; j++) {
        const float highest = j == DELTA_RESISTANCE ? 4.0f * MOST_DIFFERENCE : MOST_DIFFERENCE;
        d->mean[j] = lesser(greater(d->mean[j] + gain[j] * miss_v / total, -MOST_DIFFERENCE), highest);
    }
    return variance / total;
}

/* At a lap's end, see how the mean cell's residual moved with the charge. The filter's corrections are put back. */
INLINE void follow_misfit(String *g, const Response *usual)
{
    const float soc = g->mean.kept.belief.soc.value, gained_soc = g->since_soc;
    const float residual_v = (g->voltage_v.value - g->mean.model->circuit.origin_v) - usual->above_origin_v;
    if (g->laps != 0) {
        const float moved_v = residual_v - g->residual_v + usual->ocv_slope_v * (soc - g->soc - gained_soc);
        const float age = fabsf(gained_soc) / MISFIT_SPAN_SOC + g->since_h / LASTING_H;
        const float seen_v = moved_v * gained_soc / (squared(gained_soc) + squared(SHORT_LAP_SOC));
        g->misfit_v = between(g->misfit_v, seen_v, age / (1.0f + age));
    }
    g->residual_v = residual_v;
    g->soc = soc;
}

/* Read one cell's voltage against the mean cell's, whose circuit gives `usual`. `lags` have this cell's warmth. */
INLINE void read_delta(const Model *m, String *g, Delta *d, Lags *lags, const Response *usual, float more_rate)
{
    const State *s = &g->mean.kept;
    const float apart_soc = drifted(d, g->since_soc, g->since_h), soc = s->belief.soc.value + apart_soc, rate = s->rate;
    const float steeper_v = greater(MISFIT_SHARE * g->misfit_v, -MOST_FLATTENING * greater(usual->ocv_slope_v, 0.0f));
    Belief belief = s->belief;
    Response own, far;
    belief.fast = (1.0f + belief.fast) * (1.0f + d->mean[DELTA_RESISTANCE]) - 1.0f;
    answer(m, s, lags, &belief, soc, rate, &own);
    const float apart_v =
        own.above_origin_v - usual->above_origin_v + own.per_rate_v * more_rate + steeper_v * apart_soc;
    if (d->doubted != 0) {
        d->voltage_v = g->voltage_v.value + apart_v;
        return;
    }
    const float miss_v = d->voltage_v - g->voltage_v.value - apart_v;
    const float reach = clamp(square_root(delta_variance(d, DELTA_SOC)), CHORD_RANGE_SOC_LOW, CHORD_RANGE_SOC_HIGH) *
                        miss_v / square_root(squared(miss_v) + squared(NOISE_V));
    answer(m, s, lags, &belief, soc + reach, rate, &far);
    const float rise_v = far.above_origin_v - own.above_origin_v;
    const float chord_v =
        (rise_v * reach + own.ocv_slope_v * squared(SHORT_CHORD_SOC)) / (squared(reach) + squared(SHORT_CHORD_SOC));
    const float slope_v = greater(chord_v + steeper_v, LEAST_SLOPE_V);
    const float row[DELTAS] = {slope_v, own.fast_v / (1.0f + d->mean[DELTA_RESISTANCE]), slope_v * g->since_soc,
                               -slope_v * g->since_h};

    const float load_v = fabsf(own.fast_v) + fabsf(own.slow_v) + fabsf(own.lead_soc * slope_v);
    const float lasting_v2 = squared(CHANNEL_V) + squared(SHAPE_SOC * slope_v) + squared(LOAD_SHARE * load_v) +
                             squared(apart_soc) * (squared(SLOPE_SHARE * slope_v) + squared(g->misfit_v));
    const float first = 1.0f / (float)((int32_t)1 << g->laps);
    const float fresh = lesser(fabsf(g->lap_soc) / LASTING_SOC + g->lap_h / LASTING_H + first, 1.0f);
    const float variance = squared(NOISE_V) + lasting_v2 / fresh + squared(BENDING_SHARE * miss_v);
    g->miss_v += miss_v * observe_delta(d, row, miss_v, variance);
    g->readings++;
}
