/* ---- telling: what firmware can tell the estimator besides samples: that it slept, and what the SOC is ---- */

#define LEAK_RATE 2e-4f
#define COUNTER_SHARE 0.01f
#define FASTEST_RATE 20.0f
#define CONCLUDED_PHASE 5

SMALL void restate(State *s, float soc)
{
    if (s->clock.started == 0) {
        s->initial_soc = s->soc_modal = soc;
    }
    set(&s->belief.soc, soc);
    s->soc_coulomb = s->ekf.soc = s->belief.soc;
}

/* Take the charge as a steady current that no sensor of ours saw. */
INLINE void slept(const Model *m, Cell *cell, float duration_s, float gained_soc)
{
    State *s = &cell->kept;
    if (s->clock.started == 0) {
        if (!isnan(s->initial_soc)) {
            restate(s, clamp(s->initial_soc + gained_soc * s->count_scale, 0.0f, 1.0f));
        }
        return;
    }
    const float gained_s = gained_soc / SECOND_H, seconds = greater(duration_s, fabsf(gained_s) / FASTEST_RATE) + 1e-6f;
    const float rate = gained_s / seconds;
    const bool is_long = seconds > SHORT_GAP_S;
    s->clock.link_lost = is_long && fabsf(rate) < NOISE_RATE ? RESTED : ASLEEP;
    if (s->clock.link_lost == RESTED && s->clock.phase < CONCLUDED_PHASE) {
        s->rate = sensor_offset_rate(s, &s->belief);
        resample(m, cell, (CONCLUDED_PHASE - s->clock.phase) * SECOND_MS, s->rate, s->voltage_v, false);
    }

    const float rate_s = s->sums.rate_s, sensed_s = s->sums.seconds, before_soc = s->belief.soc.value;
    const float apart_soc = s->ekf.soc.value - before_soc;
    Response at;
    s->rate = rate + sensor_offset_rate(s, &s->belief);
    flow(m, s, s->rate, seconds);
    set(&s->ekf.soc, s->belief.soc.value + apart_soc);
    age_errors(m, cell, &s->sums);
    s->sums.rate_s = rate_s + gained_s;
    s->sums.seconds = sensed_s;
    s->soc_coulomb.value += gained_soc * s->count_scale;
    s->reading.lowest_soc += s->belief.soc.value - before_soc;
    s->reading.highest_soc += s->belief.soc.value - before_soc;
    widen(s, squared(lesser(LEAK_RATE * SECOND_H * seconds, START_SIGMA_SOC)) + squared(COUNTER_SHARE * gained_soc));
    if (is_long) {
        clear_buffer(m, cell);
        s->doubts.unchecked_soc2 += CERTAIN;
        s->doubts.samples = 0;
    }
    answer(m, s, &s->lags, &s->belief, s->belief.soc.value, s->rate, &at);
    s->voltage_v = s->voltage_model_v = at.voltage_v - beyond(at.voltage_v, m->voltage_range_v);
    s->clock.step_s = seconds;
}

/* Cut the SOC loose from all that the filter knew of it. The capacity, the offset and the resistance stay. */
INLINE void set_soc(const Model *m, State *s, float soc, float sigma)
{
    Filter *f = &s->filter;
    s->clock.step_s = -1.0f;
    restate(s, soc);
    if (s->clock.started == 0) {
        return;
    }
    float read_soc = soc - counted_in(s, &s->belief, &s->sums);
    if (s->clock.phase < 2) {
        read_soc -= counted_in(s, &s->belief, &s->reading.sums);
    }
    f->mean[FUSED][SOC] = f->mean[EKF][SOC] = read_soc;
    for (int32_t state = SOC + 1; state < STATES; state++) {
        UPPER(f, SOC, state) = 0.0f;
    }
    f->diagonal[SOC] = s->belief.variance = squared(sigma) + CERTAIN;
    f->surprise = s->monitor.apart_soc = 0.0f;
    s->doubts.unchecked_soc2 = squared(soc - allowed_soc(m, s)) + CERTAIN;
    drop_period(m, s, s->rate, s->voltage_v);
    take_reference(m, s);
    s->last.measured = 0;
}

#define LONGEST_SLEEP_S 3.2e8f

SHARED_SMALL bms_soc_status_t bms_soc_slept(bms_soc_state_t *state, float duration_s, float charge_ah)
{
    const float gained_soc = charge_ah / state->model->capacity_ah;
    if (!is_within(duration_s, 0.0f, LONGEST_SLEEP_S) || !(fabsf(gained_soc * state->kept.count_scale) <= 2.0f)) {
        return BMS_SOC_BAD_OPTION;
    }
    slept(state->model, state, duration_s, gained_soc);
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_set_soc(bms_soc_state_t *state, float soc, float sigma)
{
    if (!is_within(soc, 0.0f, 1.0f) || !is_within(sigma, 0.0f, 0.5f)) {
        return BMS_SOC_BAD_OPTION;
    }
    set_soc(state->model, &state->kept, soc, sigma);
    return BMS_SOC_OK;
}
