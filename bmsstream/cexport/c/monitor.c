/* ---- monitor: watching for a model, a probe or a clock that does not fit, and for the end of a full charge ---- */

#define TAPER_RATE 0.2f
#define TAPER_FALL 0.7f
#define TAPER_S 30.0f
#define LONGEST_TAPER_H 1.0f
#define TAPER_BAND_V 0.015f
#define STEP_RATE 0.2f
#define ANSWER_RANGE_LOW 0.3f
#define ANSWER_RANGE_HIGH 6.0f
#define RIGHT_ANSWER_RANGE_LOW 0.6f
#define RIGHT_ANSWER_RANGE_HIGH 2.5f
#define SOUND_FADE_RANGE_LOW (-0.25f)
#define SOUND_FADE_RANGE_HIGH 3.0f
#define SOUND_OFFSET_RATE 0.08f
#define SOUND_APART_SOC 0.25f
#define SOUND_OUTSIDE_V 0.2f
#define UNANSWERED_LIMIT 20.0f
#define MODAL_REACH_SOC 0.02f
#define CLAIM_LIMIT_SOC 1.2f
#define ANCHOR_SOC 0.3f
#define CROWDED_S 0.0199f
#define SPREAD_S 5.0005f

static uint32_t sample_flags(const Model *m, const State *s)
{
    const bool inside = is_in(s->doubts.rate, m->limits.rate) && is_in(s->doubts.voltage_v, m->limits.voltage_v) &&
                        is_in(s->temperature_c, m->limits.temperature_c) &&
                        is_within(s->belief.soc.value, m->soc_range[0] - 0.03f, m->soc_range[1] + 0.03f);
    return s->monitor.flags | s->monitor.alarm | (inside ? 0u : BMS_SOC_OUT_OF_RANGE) |
           (is_warm(m, s) ? 0u : BMS_SOC_WARMING_UP);
}

/* The believed SOC, or the nearest to it that the modal coordinate allows. */
SHARED_SMALL float allowed_soc(const Model *m, const State *s)
{
    const Reading *r = &s->reading;
    const float soc = s->belief.soc.value;
    return is_plain(m) ? soc : clamp(soc, r->lowest_soc - MODAL_REACH_SOC, r->highest_soc + MODAL_REACH_SOC);
}

/* Regress the voltage's steps on those of the lifted current, over the last hundred or so. */
APART void watch_step(State *s, float expected_v, float seen_v)
{
    Monitor *w = &s->monitor;
    const float size_v = fabsf(expected_v) + lesser(0.2f * fabsf(seen_v), 3.0f * fabsf(expected_v));
    const float weight = above_noise(size_v, STEP_RATE * s->lifting.resistance[0]);
    w->step_product_v2 += weight * (expected_v * seen_v - 0.01f * w->step_product_v2);
    w->step_square_v2 += weight * (expected_v * expected_v - 0.01f * w->step_square_v2);
}

INLINE float step_answer(const State *s)
{
    return (s->monitor.step_product_v2 + 0.005f) / (s->monitor.step_square_v2 + 0.005f);
}

SMALL bool answers_rightly(const State *s)
{
    return is_between(step_answer(s), RIGHT_ANSWER_RANGE_LOW, RIGHT_ANSWER_RANGE_HIGH);
}

/* Follow the charge that the clock claims, and let a misfit count by the samples that bear it out. */
SMALL uint32_t watch_clock(const Model *m, State *s, float dt_s, float rate)
{
    Monitor *w = &s->monitor;
    w->misfit += lesser(dt_s, 2.0f) / 150.0f * ((float)w->foreign - w->misfit) + 1e-12f;
    if (fabsf(s->soc_modal - w->anchor_soc) > ANCHOR_SOC && w->alarm == 0u) {
        w->anchor_soc = s->soc_modal;
        w->claimed_soc = 0.0f;
    }
    if (fabsf(rate) > IDLE_RATE) {
        const float gained_soc = lesser(fabsf(rate) * dt_s * SECOND_H, 0.25f);
        w->claimed_soc += (rate > 0.0f ? gained_soc : -gained_soc) - 0.2f * gained_soc * w->claimed_soc;
    }
    if (dt_s > 0.0f) {
        w->spread = dt_s > SPREAD_S ? 1 : 0;
    }
    if (w->spread != 0 && w->alarm == BMS_SOC_BAD_CLOCK &&
        (fabsf(w->claimed_soc) > 0.3f * CLAIM_LIMIT_SOC || w->misfit > 0.1f)) {
        return BMS_SOC_BAD_CLOCK;
    }
    if (fabsf(w->claimed_soc) > CLAIM_LIMIT_SOC) {
        return w->spread != 0 && answers_rightly(s) ? BMS_SOC_BAD_CLOCK : BMS_SOC_WRONG_MODEL;
    }
    if (dt_s < CROWDED_S && s->miss_v * rate > 0.0f && !is_warm(m, s)) {
        const float explained_v = 0.1f + 3.0f * fabsf(rate) * (s->lifting.resistance[0] + s->lifting.resistance[1]);
        if (fabsf(s->miss_v) > explained_v) {
            return BMS_SOC_BAD_CLOCK;
        }
    }
    return w->misfit > 0.7f && (w->flags & BMS_SOC_REVERSED_CURRENT) == 0u ? BMS_SOC_WRONG_MODEL : 0u;
}

/* Time a current that falls away at the top voltage, as charge over fall. Returns that in hours, now and then. */
INLINE float watch_taper(const Model *m, State *s, float offset_rate)
{
    Monitor *w = &s->monitor;
    const float rate = s->sums.observables[1] / PERIOD_S - offset_rate;
    const bool held = s->sums.observables[0] / PERIOD_S > m->full_voltage_v - TAPER_BAND_V && rate > STOPPING_RATE;
    float taper_h = 0.0f;
    w->taper_soc += (s->sums.rate_s - offset_rate * s->sums.seconds) * SECOND_H;
    if (held && rate < w->taper_rate) {
        if (rate > TAPER_FALL * w->taper_rate || w->taper_soc < rate * (TAPER_S * SECOND_H)) {
            return 0.0f;
        }
        taper_h = lesser(w->taper_soc / (w->taper_rate - rate), LONGEST_TAPER_H);
    }
    w->taper_rate = held ? rate : 0.0f;
    w->taper_soc = 0.0f;
    return rate < TAPER_RATE ? taper_h : 0.0f;
}

/* Whether no age, load or sensor of the model's own cell could give this voltage, capacity or offset. */
INLINE bool is_foreign(const Model *m, const State *s)
{
    const Belief *belief = &s->belief;
    const float outside_v = beyond(s->voltage_v, m->voltage_range_v);
    const bool changed = fabsf(belief->warmer_c) > 2.0f * PROBE_AGREES_C || belief->fast > 1.0f;
    return (s->rate < IDLE_RATE ? outside_v : -outside_v) > SOUND_OUTSIDE_V ||
           !is_between(belief->soc.value, -0.25f, 1.15f) ||
           !is_between(belief->fade, SOUND_FADE_RANGE_LOW, SOUND_FADE_RANGE_HIGH) ||
           fabsf(belief->offset_rate) > SOUND_OFFSET_RATE || (changed && fabsf(s->monitor.apart_soc) > SOUND_APART_SOC);
}

/* Set the flags that take time to earn, once a period. */
INLINE void judge(const Model *m, State *s)
{
    Monitor *w = &s->monitor;
    const Belief *belief = &s->belief;
    w->foreign = 0;
    if ((s->doubts.flags & (BMS_SOC_FROZEN | BMS_SOC_BAD_CURRENT)) == 0u) {
        w->apart_soc = between(w->apart_soc, belief->soc.value - allowed_soc(m, s), 0.03f) + 1e-12f;
        w->foreign = is_foreign(m, s) ? 1 : 0;
    }
    const float gap =
        greater(fabsf(w->apart_soc) / (0.01f + 3.0f * square_root(belief->variance)), fabsf(s->filter.surprise) / 4.0f);
    w->disagreement = between(w->disagreement, lesser(gap, 3.0f), 0.1f) + 1e-12f;

    w->warmer_c = between(w->warmer_c, belief->warmer_c, 0.1f) + 1e-12f;
    const float answered = step_answer(s);
    const float allowed_c = PROBE_AGREES_C + 0.3f * fabsf(beyond(s->temperature_c, m->temperature_range_c));
    uint32_t flags = s->doubts.unanswered > UNANSWERED_LIMIT ? BMS_SOC_WRONG_MODEL : 0u;
    if (w->step_product_v2 < 0.0f) {
        flags |= answered < -0.1f ? BMS_SOC_REVERSED_CURRENT : 0u;
    } else if (!is_between(answered, ANSWER_RANGE_LOW, ANSWER_RANGE_HIGH) &&
               fabsf(belief->warmer_c - w->warmer_c) < 1.0f) {
        flags |= BMS_SOC_WRONG_MODEL;
    } else if (m->uses_temperature != 0 && s->doubts.blind_periods == 0 && fabsf(w->warmer_c) > allowed_c) {
        flags |= answers_rightly(s) ? BMS_SOC_BAD_PROBE : 0u;
    }
    w->flags = (w->alarm == BMS_SOC_BAD_CLOCK ? 0u : flags) | (w->disagreement > 1.0f ? BMS_SOC_DISAGREE : 0u);
}
