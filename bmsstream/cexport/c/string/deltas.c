/* ---- deltas: one cell's Kalman filter, over its four differences from the mean cell ---- */

#define SPREAD_SOC 0.04f
#define SPREAD_RESISTANCE 0.25f
#define SPREAD_FADE 0.06f
#define SPREAD_LEAK 2e-4f
#define DRIFT_SOC 0.002f
#define DRIFT_RESISTANCE 0.01f
#define DRIFT_FADE 0.002f
#define DRIFT_LEAK 1e-5f
#define NOISE_V 0.002f
#define CHANNEL_V 0.001f
#define SHAPE_SOC 0.0035f
#define LOAD_SHARE 0.01f
#define LASTING_SOC 0.08f
#define LASTING_H 1.0f
#define BENDING_SHARE 0.3f
#define LEAST_SLOPE_V 0.03f
#define CHORD_RANGE_SOC_LOW 0.004f
#define CHORD_RANGE_SOC_HIGH 0.1f
#define SHORT_CHORD_SOC 0.001f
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

/* Read one cell's voltage against the mean cell's, whose circuit gives `usual`. `lags` have this cell's warmth. */
INLINE void read_delta(const Model *m, String *g, Delta *d, Lags *lags, const Response *usual, float more_rate)
{
    const State *s = &g->mean.kept;
    const float soc = s->belief.soc.value + drifted(d, g->since_soc, g->since_h), rate = s->rate;
    Belief belief = s->belief;
    Response own, far;
    belief.fast = (1.0f + belief.fast) * (1.0f + d->mean[DELTA_RESISTANCE]) - 1.0f;
    answer(m, s, lags, &belief, soc, rate, &own);
    const float apart_v = own.above_origin_v - usual->above_origin_v + own.per_rate_v * more_rate;
    if (d->doubted != 0) {
        d->voltage_v = g->voltage_v.value + apart_v;
        return;
    }
    const float miss_v = d->voltage_v - g->voltage_v.value - apart_v;
    const float reach = clamp(square_root(delta_variance(d, DELTA_SOC)), CHORD_RANGE_SOC_LOW, CHORD_RANGE_SOC_HIGH) *
                        miss_v / square_root(squared(miss_v) + squared(NOISE_V));
    answer(m, s, lags, &belief, soc + reach, rate, &far);
    const float rise_v = far.above_origin_v - own.above_origin_v;
    const float slope_v = greater((rise_v * reach + own.ocv_slope_v * squared(SHORT_CHORD_SOC)) /
                                      (squared(reach) + squared(SHORT_CHORD_SOC)),
                                  LEAST_SLOPE_V);
    const float row[DELTAS] = {slope_v, own.fast_v / (1.0f + d->mean[DELTA_RESISTANCE]), slope_v * g->since_soc,
                               -slope_v * g->since_h};

    const float load_v = fabsf(own.fast_v) + fabsf(own.slow_v) + fabsf(own.lead_soc * slope_v);
    const float lasting_v2 = squared(CHANNEL_V) + squared(SHAPE_SOC * slope_v) + squared(LOAD_SHARE * load_v);
    const float first = 1.0f / (float)((int32_t)1 << g->laps);
    const float fresh = lesser(fabsf(g->lap_soc) / LASTING_SOC + g->lap_h / LASTING_H + first, 1.0f);
    const float variance = squared(NOISE_V) + lasting_v2 / fresh + squared(BENDING_SHARE * miss_v);
    g->miss_v += miss_v * observe_delta(d, row, miss_v, variance);
    g->readings++;
}
