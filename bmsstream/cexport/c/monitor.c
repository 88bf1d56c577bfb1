/* ---- monitor: watching for input that the model does not fit, and for the end of a full charge ---- */

#define WARM_S 300
#define MAX_RATE 500.0f
#define POSSIBLE_TEMPERATURE_C_LOW (-80.0f)
#define POSSIBLE_TEMPERATURE_C_HIGH 150.0f
#define TAPER_RATE_LOW 0.01f
#define TAPER_RATE_HIGH 0.07f
#define TAPER_S 24
#define TAPER_BAND_V 0.015f

/* These are all false for NaN. */
INLINE bool is_within(float x, float low, float high) { return low <= x && x <= high; }

INLINE bool is_in(float x, const float *range) { return is_within(x, range[0], range[1]); }

static bool is_possible(const Model *m, float rate, float voltage_v)
{
    return fabsf(rate) <= MAX_RATE && is_in(voltage_v, m->limits.possible_v);
}

static bool is_possible_temperature(float temperature_c)
{
    return is_within(temperature_c, POSSIBLE_TEMPERATURE_C_LOW, POSSIBLE_TEMPERATURE_C_HIGH);
}

static uint32_t sample_flags(const Model *m, const State *s)
{
    const bool inside = is_in(s->rate, m->limits.rate) && is_in(s->voltage_v, m->limits.voltage_v) &&
                        is_in(s->temperature_c, m->limits.temperature_c) &&
                        is_within(s->fused.belief.soc.value, m->soc_range[0] - 0.03f, m->soc_range[1] + 0.03f);
    const bool warm = m->plain != 0 ? s->filled == m->ring_size - 1 : s->filled * PERIOD_S >= WARM_S;
    return s->monitor.flags | (inside ? 0u : BMS_SOC_OUT_OF_RANGE) | (warm ? 0u : BMS_SOC_WARMING_UP);
}

static void watch_step(State *s, float weight, float expected_v, float seen_v)
{
    Monitor *w = &s->monitor;
    w->step_product_v2 += weight * (expected_v * seen_v - 0.01f * w->step_product_v2);
    w->step_square_v2 += weight * (expected_v * expected_v - 0.01f * w->step_square_v2);
}

/* True once in each charge, when the current has fallen away at the top voltage. */
static bool watch_taper(const Model *m, State *s, float offset_rate)
{
    const float rate = s->sums.observables[1] / PERIOD_S - offset_rate, voltage_v = s->sums.observables[0] / PERIOD_S;
    if (voltage_v < m->full_voltage_v - 4.0f * TAPER_BAND_V) {
        s->monitor.taper_s = 0;
    }
    const bool falling = s->lags.rate[LAG_R2] - offset_rate > 1.02f * rate;
    const bool tapering =
        falling && TAPER_RATE_LOW < rate && rate < TAPER_RATE_HIGH && voltage_v > m->full_voltage_v - TAPER_BAND_V;
    if (!tapering || s->monitor.taper_s >= TAPER_S) {
        return false;
    }
    s->monitor.taper_s += PERIOD_S;
    return s->monitor.taper_s >= TAPER_S;
}

INLINE bool is_between(float x, float low, float high) { return low < x && x < high; }

/* Set the flags that take time to earn, once a period. */
SMALL void judge(const Model *m, State *s)
{
    Monitor *w = &s->monitor;
    const Reading *r = &s->reading;
    const Belief *fused = &s->fused.belief, *ekf = &s->ekf.belief;
    const float soc = fused->soc.value;
    const float modal_gap =
        fabsf(r->modal_soc - soc) / (0.03f + 3.0f * square_root(fused->variance + square(r->modal_sigma)));
    const float ekf_gap = fabsf(ekf->soc.value - soc) / (0.03f + 3.0f * square_root(fused->variance + ekf->variance));
    const float gap = greater(greater(modal_gap, ekf_gap), fabsf(s->fused.surprise) / 4.0f);
    w->disagreement += 0.1f * (lesser(gap, 3.0f) - w->disagreement);

    const bool outside = beyond(s->voltage_v, m->voltage_range_v) > 0.2f ||
                         !is_between(soc, m->soc_range[0] - 0.15f, greater(m->soc_range[1], 1.0f) + 0.1f);
    w->far_voltage += 0.05f * ((outside ? 1.0f : 0.0f) - w->far_voltage) + 1e-12f;

    /* One step of 50 mV is taken to have been answered rightly, so that an early glitch raises no alarm. */
    float answer = (w->step_product_v2 + square(0.05f)) / (w->step_square_v2 + square(0.05f));
    w->flags = w->disagreement > 1.0f ? BMS_SOC_DISAGREE : 0u;
    if (w->step_product_v2 < 0.0f && answer > -0.1f) {
        answer = 1.0f; /* on its way to reversed */
    }
    if (answer < -0.1f) {
        w->flags |= BMS_SOC_REVERSED_CURRENT;
    } else if (!is_between(answer, 0.33f, 3.0f) || w->far_voltage > 0.7f || !is_between(fused->fade, -0.33f, 1.0f) ||
               fabsf(fused->offset_rate) > 0.11f) {
        w->flags |= BMS_SOC_WRONG_MODEL;
    }
}
