/* ---- starts: taking up a stream: at its first sample, and after a gap ---- */

#define DRAIN_RATE 0.001f
#define SETTLED_RATE 0.1f
#define TELLING_SOC 0.06f
#define LONE_ERROR_V 0.006f
#define LONE_HISTORY_RATE 0.25f
#define LONE_LOAD_SHARE 0.7f

INLINE float in_seconds(int32_t time_ms) { return (float)time_ms / SECOND_MS; }

/* Empty the delay buffer, and set `soc_modal` from this sample alone. Returns its variance. */
SMALL float read_lone_sample(const Model *m, Cell *cell, float rate, float voltage_v)
{
    const Circuit *c = &m->circuit;
    State *s = &cell->kept;
    Reading *r = &s->reading;
    follow_probe(m, s);
    clear_buffer(m, cell);
    const float lifted_v = lift(c, &s->lifting, rate), across = clamp(s->lifting.across, 0.0f, 1.0f);
    const float hysteresis_v = look_up(c, HYSTERESIS, c->rows / 2, 0.0f, s->lifting.column, across);
    r->error_v =
        square_root(squared(LONE_ERROR_V) + squared(hysteresis_v) + squared(lift(c, &s->lifting, LONE_HISTORY_RATE)) +
                    squared(LONE_LOAD_SHARE * lifted_v));
    r->modal_error_v = 2.0f * r->error_v;
    project(m, cell, voltage_v - lifted_v, r->modal_error_v, 0.0f);
    s->soc_modal = r->modal_soc;
    s->filter.periods = s->doubts.samples = 0;
    return squared(0.25f * (r->highest_soc - r->lowest_soc)) + squared(is_plain(m) ? 0.2f : 0.005f);
}

/* Go on from this sample, with nothing counted for the time before it. The caller has set the clock. */
SMALL void resume(const Model *m, State *s, float rate, float voltage_v)
{
    Doubts *d = &s->doubts;
    Response at;
    s->rate = s->last.rate = d->rate = d->frozen_rate = rate;
    s->voltage_v = d->voltage_v = voltage_v;
    d->overdue_v = d->unsure_soc = s->miss_v = s->last.residual_v = 0.0f;
    d->repeats = s->last.measured = 0;
    take_reference(m, s);
    answer(m, s, &s->lags, &s->reference, s->reference.soc.value, rate, &at);
    s->last.model_v = at.voltage_v;
    s->last.per_step_v = at.per_step_v;
}

/* What has been summed of the voltage is stale. The charge still counts. */
SHARED_SMALL void drop_period(const Model *m, State *s, float rate, float voltage_v)
{
    drop_voltages(&s->sums);
    drop_voltages(&s->reading.sums);
    hold_observables(s, s->clock.phase, rate, voltage_v, lift(&m->circuit, &s->lifting, rate));
    set(&s->second_voltage_v, in_seconds(s->clock.second_ms) * voltage_v);
    s->reading.taper_h = s->monitor.taper_rate = 0.0f;
}

/* With no SOC given, the hypothesis for the start is a full cell, if this sample allows that. */
SMALL void choose_start(const Model *m, Cell *cell, float rate, float voltage_v)
{
    State *s = &cell->kept;
    const bool given = !isnan(s->initial_soc);
    const float variance = read_lone_sample(m, cell, rate, voltage_v);
    const float soc = given ? s->initial_soc : clamp(s->soc_modal, 0.0f, 1.0f);
    const float sigmas2 = squared(1.0f - soc) / (variance + squared(0.02f));
    start_filter(m, s, soc);
    s->filter.start_soc = given ? soc : 1.0f;
    s->filter.start_odds =
        given ? m->tuning.rough_start_odds : m->tuning.full_start_odds * exponential(-lesser(0.125f * sigmas2, 20.0f));
    set(&s->belief.soc, soc);
    s->belief.variance = variance + squared(soc - s->soc_modal);
    copy_belief(&s->belief, &s->ekf);
    s->soc_coulomb = s->belief.soc;
    s->monitor.anchor_soc = s->soc_modal;
    start_rested(&m->circuit, &s->lags, fabsf(soc - s->soc_modal) < 0.1f ? soc : s->soc_modal);
}

SMALL void predict_first_voltage(const Model *m, State *s, float rate)
{
    Response at;
    start_rested(&m->circuit, &s->lags, s->soc_coulomb.value);
    take_reference(m, s);
    follow_probe(m, s);
    answer(m, s, &s->lags, &s->belief, s->soc_coulomb.value, rate, &at);
    s->voltage_model_v = at.voltage_v;
}

/* Take the first sample. Returns BAD_CURRENT if no SOC could give its voltage under its current. */
INLINE uint32_t start(const Model *m, Cell *cell, float rate, float voltage_v)
{
    State *s = &cell->kept;
    predict_first_voltage(m, s, rate);
    const float room_v = voltage_v - m->voltage_range_v[rate < 0.0f ? 1 : 0];
    const bool unanswered = is_unanswered(m, s->lifting.resistance[0] * rate, 0.3f * room_v, rate, 0.0f);
    choose_start(m, cell, unanswered ? 0.0f : rate, voltage_v);
    s->clock.started = 1;
    s->clock.link_lost = 0;
    resume(m, s, unanswered ? 0.0f : rate, voltage_v);
    return unanswered ? BMS_SOC_BAD_CURRENT : 0u;
}

/* Whether the cell was at rest before a gap, and is at this sample after it. */
SMALL bool is_rested(const State *s, float rate)
{
    const float offset_rate = sensor_offset_rate(s, &s->belief);
    return greater(fabsf(rate - offset_rate), fabsf(s->rate - offset_rate)) < NOISE_RATE &&
           fabsf(s->lags.rate[LAG_NEAR] - offset_rate) < SETTLED_RATE;
}

SMALL float gap_variance(const State *s, int32_t gap_ms, float rate)
{
    const float unseen_rate =
        greater(greater(fabsf(rate), fabsf(s->rate)), greater(fabsf(s->lags.rate[LAG_R2]), IDLE_RATE));
    const float open_soc = (is_rested(s, rate) ? DRAIN_RATE : unseen_rate) * in_seconds(gap_ms) * SECOND_H;
    return squared(lesser(open_soc, START_SIGMA_SOC));
}

/* Begin the buffer afresh, and hold the count on trial until the next reading. */
SMALL void lose_track(const Model *m, Cell *cell, int32_t gap_ms, float rate, float voltage_v, bool rested)
{
    State *s = &cell->kept;
    const bool alone = s->filter.periods == 0 && gap_ms > 0;
    const float variance = read_lone_sample(m, cell, rate, voltage_v);
    const float miss2 = squared(s->soc_modal - s->belief.soc.value);
    s->doubts.unchecked_soc2 = CERTAIN;
    s->monitor.apart_soc = 0.0f;
    if (miss2 > 9.0f * (variance + s->belief.variance)) {
        s->doubts.unchecked_soc2 = miss2;
        s->monitor.disagreement = 2.0f;
        s->monitor.flags |= BMS_SOC_DISAGREE;
    }
    if (rested) {
        advance(&m->circuit, &s->lags, 0.0f, 0.0f, in_seconds(gap_ms));
    } else {
        lose_history(cell);
        forget(&s->lags);
    }
    drop_period(m, s, rate, voltage_v);
    if (alone && variance < squared(TELLING_SOC)) {
        widen(s, 0.1f * miss2);
        read_soc(cell, s->soc_modal - (s->belief.soc.value - soc_at_reading(s)), variance);
        conclude(m, cell, FUSED, &s->belief);
        conclude(m, cell, EKF, &s->ekf);
    }
    resume(m, s, rate, voltage_v);
}

/* Widen the band by the charge that may have flowed. With rest on both sides that is little, and the count stays. */
SMALL void bridge_gap(const Model *m, Cell *cell, int32_t gap_ms, float rate, float voltage_v)
{
    State *s = &cell->kept;
    widen(s, gap_variance(s, gap_ms, rate));
    if (gap_ms > (int32_t)SHORT_GAP_S * SECOND_MS) {
        lose_track(m, cell, gap_ms, rate, voltage_v, is_rested(s, rate));
    } else {
        resume(m, s, rate, voltage_v);
    }
}

/* The voltage has leapt just after a start or a gap, so what came before it is taken for the glitch. */
INLINE void begin_again(const Model *m, Cell *cell, float dt_s, float rate, float voltage_v)
{
    State *s = &cell->kept;
    if (s->has_reading != 0) {
        lose_track(m, cell, 0, rate, voltage_v, true);
    } else {
        choose_start(m, cell, rate, voltage_v);
        drop_period(m, s, rate, voltage_v);
        resume(m, s, rate, voltage_v);
    }
    widen(s, squared(rate * dt_s * SECOND_H));
}
