/* ---- doubts: judging each sample before it is believed ---- */

#define MAX_RATE 500.0f
#define POSSIBLE_TEMPERATURE_C_LOW (-80.0f)
#define POSSIBLE_TEMPERATURE_C_HIGH 150.0f
#define YOUNG_SAMPLES 3
#define UNANSWERED_V 0.25f
#define UNANSWERED_SHARE 0.15f
#define STAKE_SOC 0.005f
#define LEAP_V 0.12f
#define LEAP_V_PER_S 0.012f
#define SETTLING_V 0.03f
#define COARSE_V 0.01f
#define FROZEN_REPEATS 3
#define FROZEN_STEPS 4.0f
#define FROZEN_V 0.002f
#define FROZEN_SLOPE_V 1.5f
#define IDLE_RATE 0.05f
#define PROBE_LEAP_C 15.0f
#define PROBE_AGREES_C 10.0f

INLINE bool is_possible(const Model *m, float rate, float voltage_v)
{
    return fabsf(rate) <= MAX_RATE && is_in(voltage_v, m->limits.possible_v);
}

INLINE bool is_possible_temperature(float temperature_c)
{
    return is_within(temperature_c, POSSIBLE_TEMPERATURE_C_LOW, POSSIBLE_TEMPERATURE_C_HIGH);
}

/* Take the temperature, unless it is missing, on a rail, or has leapt away from the cell's. Returns its flag. */
SMALL uint32_t judge_probe(const Model *m, Cell *cell, float temperature_c, float dt_s)
{
    State *s = &cell->kept;
    Doubts *d = &s->doubts;
    const bool blind = d->blind_periods > BLIND_PERIODS;
    const float change_c = temperature_c - s->temperature_c;
    if (!is_possible_temperature(temperature_c)) {
        return BMS_SOC_NO_TEMPERATURE;
    }
    if (!is_between(temperature_c, RAIL_C_LOW, RAIL_C_HIGH) &&
        fabsf(beyond(temperature_c, m->temperature_range_c)) > PROBE_AGREES_C) {
        return BMS_SOC_BAD_PROBE;
    }
    if (d->samples >= YOUNG_SAMPLES && !blind && fabsf(change_c) > PROBE_LEAP_C + dt_s) {
        d->flags |= BMS_SOC_BAD_PROBE;
    }
    if ((d->flags & BMS_SOC_BAD_PROBE) != 0u && fabsf(change_c - s->belief.warmer_c) > PROBE_AGREES_C) {
        return BMS_SOC_BAD_PROBE;
    }
    if (blind && s->clock.started != 0) {
        renew(cell, TEMPERATURE, FOR_EVER, squared(m->tuning.probe_c));
        s->belief.warmer_c = 0.0f;
    }
    s->temperature_c = temperature_c;
    d->blind_periods = 0;
    d->flags &= ~BMS_SOC_BAD_PROBE;
    return 0u;
}

/* Whether a current that calls for `step_v` is too large to have flowed, since the voltage moved by `seen_v`. */
APART bool is_unanswered(const Model *m, float step_v, float seen_v, float rate, float stake_soc)
{
    return fabsf(step_v) > UNANSWERED_V && fabsf(seen_v) < UNANSWERED_SHARE * fabsf(step_v) &&
           (stake_soc > STAKE_SOC || fabsf(rate) > greater(-m->rate_range[0], m->rate_range[1]) + 1.0f);
}

INLINE float frozen_limit_v(const State *s) { return FROZEN_STEPS * s->doubts.resolution_v + FROZEN_V; }

/* Add up how far a voltage that repeats should have moved: with the charge, or with steps in the current. */
INLINE bool is_frozen(State *s, float rate, float dt_s)
{
    Doubts *d = &s->doubts;
    if (s->last.per_step_v * (fabsf(rate) - fabsf(d->rate)) > frozen_limit_v(s)) {
        d->overdue_v += 0.3f * frozen_limit_v(s);
    } else if (fabsf(rate - d->frozen_rate) < 0.02f * fabsf(rate) && fabsf(rate) > IDLE_RATE) {
        d->overdue_v += lesser(s->reading.row[SOC], FROZEN_SLOPE_V) * fabsf(rate) * dt_s * SECOND_H;
    }
    d->repeats += d->repeats < FROZEN_REPEATS ? 1 : 0;
    return d->overdue_v > frozen_limit_v(s) && d->repeats == FROZEN_REPEATS;
}

/* Returns FROZEN, BAD_CURRENT or BAD_VOLTAGE as they apply; a frozen current has the first two. */
INLINE uint32_t judge_sample(const Model *m, State *s, float dt_s, float rate, float voltage_v)
{
    Doubts *d = &s->doubts;
    const float step_v = s->last.per_step_v * (rate - s->rate), seen_v = voltage_v - s->voltage_v;
    const float moved_v = fabsf(voltage_v - d->voltage_v), stake_soc = fabsf(rate - s->rate) * dt_s * SECOND_H;
    const bool repeated = fabsf(rate - d->rate) <= 0.0f;
    const bool suspect = fabsf(rate) > fabsf(s->rate) || d->samples < YOUNG_SAMPLES;
    uint32_t flags = 0u;
    if (suspect && is_unanswered(m, step_v, seen_v, greater(fabsf(rate), fabsf(s->rate)), stake_soc)) {
        flags = BMS_SOC_BAD_CURRENT;
        d->unanswered += repeated ? 0.1f : 1.0f;
    } else {
        d->step_v = greater(fabsf(step_v), 0.7f * d->step_v) + 1e-9f;
        if (fabsf(seen_v) > LEAP_V + LEAP_V_PER_S * dt_s + 4.0f * d->step_v + 0.05f * s->reading.row[SOC]) {
            flags = BMS_SOC_BAD_VOLTAGE;
        }
    }
    d->unanswered += 1e-9f - d->unanswered / 256.0f;
    if (moved_v > 0.0f) {
        d->resolution_v = lesser(d->resolution_v, greater(moved_v, 1e-4f));
        d->frozen_rate = rate;
        d->overdue_v = 0.0f;
        d->repeats = 0;
    } else if (flags == 0u && is_frozen(s, rate, dt_s)) {
        flags = repeated ? BMS_SOC_FROZEN | BMS_SOC_BAD_CURRENT : BMS_SOC_FROZEN;
    }
    d->rate = rate;
    d->voltage_v = voltage_v;
    return flags;
}

/* Whether an input filter may still be charging, while the first SOC has yet to be read from it. */
INLINE bool is_settling(const State *s, float dt_s, float voltage_v)
{
    return isnan(s->initial_soc) && s->has_reading == 0 && dt_s <= 2.0f &&
           fabsf(voltage_v - s->voltage_v) > SETTLING_V + 4.0f * s->doubts.step_v;
}

/* Follow the charge that rests on doubted samples. Its square goes to the filter as it grows. */
INLINE void count_unsure(State *s, uint32_t flags, float dt_s)
{
    Doubts *d = &s->doubts;
    const bool uncounted = (flags & BMS_SOC_BAD_CURRENT) != 0u, frozen = (flags & BMS_SOC_FROZEN) != 0u;
    if (!uncounted && (d->overdue_v <= 0.0f || frozen)) {
        d->unsure_soc = 0.0f;
        return;
    }
    const float before_soc = (d->flags & BMS_SOC_BAD_CURRENT) != 0u ? d->unsure_soc : 0.0f;
    const float held_rate = greater(fabsf(frozen ? d->frozen_rate : s->rate), IDLE_RATE);
    d->unsure_soc = lesser(d->unsure_soc + held_rate * dt_s * SECOND_H, 1.0f);
    if (uncounted) {
        s->sums.doubt_soc2 += (d->unsure_soc - before_soc) * (d->unsure_soc + before_soc);
    }
}
