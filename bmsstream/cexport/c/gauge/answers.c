/* ---- answers: the gauge's answers in a caller's units, which are the battery's ---- */

#define MOST_RATE 100.0f
#define LEAST_STATED_RATE 1e-6f
#define SETTLING_S 50.0f
#define FASTEST_SHOWN 4.0f
#define LAST_SHOWN_SOC 0.01f
#define CREDIT_SOC 0.05f
#define LOOSE_SHOWN_SOC 0.05f
#define PULL_SOC_PER_S (0.01f / 30)

SMALL float health_variance(const State *s, int32_t state, float believed)
{
    return variance_of(&s->filter, state) + squared(s->filter.mean[FUSED][state] - believed);
}

INLINE void limits(const Model *m, const State *s, const Usage *u, Question *q, bms_soc_limits_t *answered)
{
    if (s->clock.started == 0) {
        return;
    }
    q->sigma_soc = band(m, s);
    copy_lags(&s->lags, &q->ahead);
    q->variance = step_variance(m, s, &q->ahead);
    look_ahead(m, q);
    const Limit out = find_limit(m, s, u, q, 0);
    answered->discharge_a = out.current_a;
    answered->discharge_w = out.power_w;
    const Limit in = find_limit(m, s, u, q, 1);
    answered->charge_a = in.current_a;
    answered->charge_w = in.power_w;
}

/* Returns the SOC that a charge has still to add. */
SHARED_SMALL float look_to_end(const Model *m, const State *s, const Usage *u, const Question *q, float current_a,
                               float power_w, bms_soc_forecast_t *answered)
{
    const float max_v = q->limit_v[1], middle_v = 0.5f * (max_v + s->voltage_v);
    const float rate = clamp((current_a + power_w / (middle_v * m->series)) / m->capacity_ah, -MOST_RATE, MOST_RATE);
    const bool is_stated = is_over(fabsf(rate), LEAST_STATED_RATE), draws = is_over(-rate, LEAST_STATED_RATE);
    Load load;
    End end;
    set_steady(&load, draws ? rate : IDLE_LOAD_RATE, middle_v, draws && power_w != 0.0f ? 1.0f : 0.0f);
    if (!draws && u->rate < -0.5f * LEAST_RATE) {
        set_recent(u, &load);
    }
    march(m, s, u, &load, q->limit_v[0], &end);
    const float soc_variance = squared(band(m, s)), capacity_ah = m->capacity_ah / true_scale(s);
    const float sigma_soc =
        square_root(soc_variance + end.variance + squared(end.soc) * health_variance(s, FADE, s->belief.fade));
    float room_soc = most(1.0f - s->belief.soc.value, 0.0f), sigma_h = sigma_soc / end.speed;
    answered->charge_ah = end.soc * capacity_ah;
    answered->energy_wh = end.energy * capacity_ah * m->series;
    answered->charge_sigma_ah = sigma_soc * capacity_ah;
    answered->energy_sigma_wh = answered->charge_sigma_ah * end.voltage_v * m->series;
    answered->usable_soc = end.soc / most(end.soc + room_soc, 1e-6f);

    const float charge_rate = is_stated ? rate : u->charge_rate;
    answered->charging = charge_rate > 0.0f;
    if (answered->charging) {
        set_steady(&load, charge_rate, max_v, 0.0f);
        time_to_full(m, s, u, &load, max_v, !is_stated, &end);
        sigma_h = square_root(soc_variance) * (1.0f - end.unsteady) / end.speed;
        room_soc = end.soc;
    }
    answered->time_s = end.hours / SECOND_H;
    const float age_s = is_zero(u->weight_s) ? MEMORY_S : u->weight_s;
    const float unsteady_h2 = squared(end.unsteady * end.hours) * SETTLING_S / (age_s + 1.0f);
    answered->time_sigma_s = square_root(squared(sigma_h) + unsteady_h2) / SECOND_H;
    return room_soc;
}

INLINE void health(const Model *m, const State *s, const Usage *u, bms_soc_health_t *answered)
{
    const Belief *belief = &s->belief;
    float fade_sigma = m->tuning.fade, fast_sigma = m->tuning.resistance_share;
    if (s->clock.started != 0) {
        fade_sigma = square_root(health_variance(s, FADE, belief->fade));
        fast_sigma = square_root(health_variance(s, FAST, belief->fast));
    }
    answered->resistance = (1.0f + belief->fast) * (1.0f + local_miss(s));
    answered->resistance_sigma = fast_sigma;
    answered->capacity = 1.0f / true_scale(s);
    answered->capacity_sigma = answered->capacity * fade_sigma / (1.0f + belief->fade);
    answered->cycles = 0.5f * CYCLE_STEP * (float)u->steps;
}

/* Move the screen's SOC by the charge since it was last asked for, at the pace that brings it to an end in time. */
SHARED_SMALL float show(Usage *u, float voltage_v, float min_v, float usable_soc, float left_soc, float room_soc)
{
    float shown = u->shown_soc, moved_soc = u->moved_soc;
    if (is_over(moved_soc, 0.5f * FILLED_SOC)) {
        shown = 1.0f;
        moved_soc = least(moved_soc - FILLED_SOC, 0.0f);
    }
    u->moved_soc = 0.0f;
    if (is_zero(u->lowest_v)) {
        shown = usable_soc;
    } else if (moved_soc < 0.0f) {
        left_soc = most(left_soc, shown / FASTEST_SHOWN);
        shown = most(shown * left_soc / (left_soc - moved_soc), lesser(shown, LAST_SHOWN_SOC));
    } else if (moved_soc > (is_zero(u->charge_rate) ? CREDIT_SOC : 0.0f)) {
        const float share = moved_soc / (moved_soc + most(room_soc, (1.0f - shown) / FASTEST_SHOWN));
        shown = lesser(between(shown, 1.0f, share), most(shown, 1.0f - LAST_SHOWN_SOC));
    } else {
        u->moved_soc = moved_soc;
    }
    const float pull_soc = PULL_SOC_PER_S * u->since_s;
    if (is_zero(u->charge_rate)) {
        shown -= clamp(shown - usable_soc - LOOSE_SHOWN_SOC, 0.0f, pull_soc);
    }
    if (is_zero(u->weight_s)) {
        shown += clamp(usable_soc - shown - LOOSE_SHOWN_SOC, 0.0f, pull_soc);
    }
    u->shown_soc = !is_zero(u->lowest_v) && !is_over(u->lowest_v, min_v) ? 0.0f : shown;
    u->since_s = 0.0f;
    u->lowest_v = voltage_v;
    return u->shown_soc;
}
