/* ---- usage: following the recent load with its peaks, the charger, and the charge that has passed ---- */

#define MEMORY_S 900.0f
#define PEAK_S 600.0f
#define PAUSE_S 300.0f
#define REGENERATION_S 60.0f
#define SLACK_S 0.0105f
#define LEAST_RATE 0.002f
#define QUIET_SHARE 0.05f
#define NEW_LOAD_FACTOR 3.0f
#define REPEAT_SHARE 0.005f
#define TIE_SHARE 0.9999f
#define RESIDUAL_S 60.0f
#define PULSE_S 16.5f
#define TELLING_V 0.03f
#define CHARGER_S 30.0f
#define CHARGER_BAND_V 0.008f
#define NEAR_FULL_V 0.12f
#define STOP_RANGE_RATE_LOW 0.005f
#define STOP_RANGE_RATE_HIGH 0.11f
#define FILLED_SOC 4.0f
#define CYCLE_STEP 0.0005f

SMALL float true_offset(const State *s) { return sensor_offset_rate(s, &s->belief); }

SMALL float true_scale(const State *s) { return soc_per_charge(s, &s->belief); }

SMALL float local_miss(const State *s)
{
    return clamp(s->reading.fast_share * s->filter.mean[FUSED][FAST_ERROR], -0.5f, 1.0f);
}

SMALL float depth_of(const Peak *peak) { return peak->rate + peak->near_rate + peak->slow_rate; }

INLINE const Peak *deepest(const Usage *u)
{
    return &u->peaks[depth_of(&u->peaks[0]) <= depth_of(&u->peaks[1]) ? 0 : 1];
}

/* Move the span into the means and their spreads, and keep this moment if it is the hardest of late. */
INLINE void take_load(const State *s, Usage *u, float rate, float offset_rate)
{
    Peak *newer = &u->peaks[0];
    if (is_zero(u->weight_s)) {
        clear_words(newer, sizeof *newer);
        u->peak_age_s = PEAK_S;
    }
    if (is_over(u->peak_age_s, PEAK_S - SLACK_S)) {
        u->repeats = fabsf(newer->rate - u->peaks[1].rate) < -REPEAT_SHARE * newer->rate ? 1u : 0u;
        u->peaks[1] = *newer;
        clear_words(newer, sizeof *newer);
        u->peak_age_s = 0.0f;
    }
    u->peak_age_s += u->span_s;
    const Peak now = {rate, least(s->lags.rate[LAG_NEAR] - offset_rate, 0.0f),
                      least(s->lags.rate[LAG_R2] - offset_rate, 0.0f), s->voltage_v};
    if (depth_of(&now) < TIE_SHARE * depth_of(newer)) {
        const float fast_v = least(s->last.fast_v, -1e-3f);
        const float miss = clamp((s->last.residual_v - u->residual_v) / fast_v, -0.5f, 1.0f);
        *newer = now;
        u->peak_miss = between(u->peak_miss, miss, above_noise(fast_v, TELLING_V));
    }

    u->weight_s = least(u->weight_s + u->span_s, MEMORY_S);
    const float gain = least(u->span_s / u->weight_s, 1.0f), kept = 1.0f - gain;
    const float step = u->span_rate_s / u->span_s - u->rate, step_v = u->span_voltage_s / u->span_s;
    u->rate += gain * step;
    u->voltage_v += gain * step_v;
    u->rate_voltage = kept * (u->rate_voltage + gain * step * step_v);
    u->voltage2 = kept * (u->voltage2 + gain * step_v * step_v);
}

/* Samples gather in a span: for a second under load, and else until it is known whether the load goes on. */
INLINE void follow_load(const State *s, Usage *u, float rate, float offset_rate, float dt_s)
{
    const bool ended = is_zero(u->weight_s), loaded = rate < -NOISE_RATE && (ended || rate < QUIET_SHARE * u->rate);
    if (loaded && (ended || rate < NEW_LOAD_FACTOR * least(u->peaks[0].rate, u->peaks[1].rate))) {
        u->weight_s = u->span_s = u->span_rate_s = u->span_voltage_s = 0.0f;
    }
    u->span_s += dt_s;
    u->span_rate_s += rate * dt_s;
    u->span_voltage_s += (s->voltage_v - u->voltage_v) * dt_s;
    const float mean_rate = u->span_rate_s / u->span_s;
    if ((loaded && (is_zero(u->weight_s) || is_over(u->span_s, 0.9995f))) || is_over(u->span_s, PAUSE_S - SLACK_S)) {
        if (!loaded && mean_rate > least(QUIET_SHARE * u->rate, -LEAST_RATE)) {
            u->weight_s = 0.0f;
        }
        if (loaded || (mean_rate < -LEAST_RATE && rate < -0.5f * LEAST_RATE)) {
            take_load(s, u, loaded ? rate : mean_rate, offset_rate);
        }
        u->span_s = u->span_rate_s = u->span_voltage_s = 0.0f;
    } else if (is_over(u->span_s, REGENERATION_S + SLACK_S) && least(rate, mean_rate) > NOISE_RATE) {
        u->weight_s = 0.0f;
    }
}

INLINE float inverse_fourth_root(float x) { return 1.0f / square_root(square_root(x)); }

/* At a held voltage, the time that the current takes to fall is in proportion to this. */
SMALL float tail_progress(float from_rate, float to_rate)
{
    return inverse_fourth_root(to_rate) - inverse_fourth_root(from_rate);
}

SMALL float top_voltage_v(const Model *m) { return least(m->full_voltage_v, m->voltage_range_v[1]); }

INLINE bool is_at_top(const Model *m, const Usage *u) { return is_over(u->top_v, top_voltage_v(m) - NEAR_FULL_V); }

/* A charger that stops at a low current near the top voltage has filled the cell. Its habits are kept. */
INLINE void end_charge(const Model *m, Usage *u)
{
    if (u->charge_rate < STOP_RANGE_RATE_HIGH && is_at_top(m, u)) {
        const float progress = tail_progress(u->top_rate, u->charge_rate);
        if (progress > 0.3f) {
            u->tail_h = u->top_s * SECOND_H / progress;
        }
        if (progress > 0.3f || is_over(u->top_v, m->full_voltage_v - 2.0f * CHARGER_BAND_V)) {
            u->stop_rate = u->charge_rate;
            u->moved_soc = FILLED_SOC;
        }
    }
    u->charge_rate = u->top_v = 0.0f;
}

/* Smooth a charger's current, and time it from when its voltage last moved or its current last rose. */
INLINE void follow_charger(const Model *m, const State *s, Usage *u, float rate, float dt_s)
{
    const bool charging = !is_zero(u->charge_rate);
    if (!is_zero(u->weight_s) || rate <= (charging ? most(0.3f * u->charge_rate, STOP_RANGE_RATE_LOW) : NOISE_RATE)) {
        if (charging) {
            end_charge(m, u);
        }
        return;
    }
    const bool is_new = !charging || fabsf(rate - u->charge_rate) > STOP_RANGE_RATE_HIGH;
    u->charge_rate = is_new ? rate : between(u->charge_rate, rate, dt_s / (dt_s + CHARGER_S));
    u->top_s += dt_s;
    u->lowest_v = is_zero(u->lowest_v) ? 0.0f : s->voltage_v;
    if (u->charge_rate > 1.001f * u->top_rate ||
        is_over(fabsf(s->voltage_v - u->top_v + CHARGER_BAND_V), 2.01f * CHARGER_BAND_V)) {
        u->top_v = s->voltage_v;
        u->top_rate = u->charge_rate;
        u->top_s = 0.0f;
    }
}

/* Take the cell's last sample, whose current has flowed for `dt_s`. A time below 0 starts the screen afresh. */
INLINE void follow(const Model *m, const State *s, Usage *u, float dt_s)
{
    if (dt_s < 0.0f) {
        u->lowest_v = u->moved_soc = 0.0f;
    }
    if (dt_s <= 0.0f) {
        return;
    }
    const float offset_rate = true_offset(s), rate = s->rate - offset_rate, gained_soc = rate * dt_s * SECOND_H;
    const int32_t steps = (int32_t)((u->slack_soc + gained_soc) / CYCLE_STEP);
    u->moved_soc += gained_soc;
    u->since_s += dt_s;
    u->residual_v = between(u->residual_v, s->last.residual_v, dt_s / (dt_s + RESIDUAL_S));
    u->lowest_v = least(u->lowest_v, s->voltage_v);
    u->slack_soc += gained_soc - (float)steps * CYCLE_STEP;
    u->steps += (uint32_t)(steps < 0 ? -steps : steps);
    follow_load(s, u, rate, offset_rate, dt_s);
    follow_charger(m, s, u, rate, dt_s);
    if (!is_warm(m, s)) {
        if (is_zero(u->weight_s) || (s->filled == 0 && rate > -NOISE_RATE)) {
            u->residual_v = s->last.residual_v;
            u->weight_s = 0.0f;
        } else if (is_over(u->weight_s, PULSE_S)) {
            u->peak_miss = local_miss(s);
        }
    }
}
