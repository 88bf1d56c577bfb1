/* ---- samples: from samples at any rate to whole seconds, and from the state to an estimate ---- */

#define MILLISECOND_H (SECOND_H / SECOND_MS)
#define SPARSE_MS (2 * SECOND_MS)
#define NAP_SOC 0.015f
#define RESTART_SAMPLES 5
#define BAND_FLOOR_SOC 0.001f
#define GUARD_SLOPE_V 0.7f
#define ALARMED_SOC 0.3f

/* The signed difference of two ticks that wrap. */
INLINE int32_t elapsed_ms(uint32_t from_ms, uint32_t to_ms)
{
    const uint32_t ahead_ms = to_ms - from_ms;
    return ahead_ms <= (uint32_t)INT32_MAX ? (int32_t)ahead_ms : -(int32_t)~ahead_ms - 1;
}

/* The voltage under `rate`, after the rate `flowed` for `dt_s` beyond the last whole second. */
SMALL float predict_voltage(const Model *m, Cell *cell, float flowed, float rate, float dt_s)
{
    const State *s = &cell->kept;
    const Belief *reference = &s->reference;
    Response at;
    copy_lags(&s->lags, &cell->work.lags);
    advance(&m->circuit, &cell->work.lags, flowed, sensor_offset_rate(s, reference), dt_s);
    const float soc = reference->soc.value + counted(s, reference, flowed * dt_s, dt_s);
    answer(m, s, &cell->work.lags, reference, soc, rate, &at);
    return at.voltage_v + s->last.residual_v * exponential(-dt_s / m->circuit.lag_time_s[LAG_R2]);
}

/* Predict the voltage of a sample that completes several seconds. Returns the rate that flowed through them. */
SMALL float find_flow(const Model *m, Cell *cell, int32_t dt_ms, float rate, float voltage_v, bool believed)
{
    State *s = &cell->kept;
    const float ahead_s = in_seconds(s->clock.second_ms + dt_ms);
    float flowed = rate, open_soc = fabsf(rate - s->rate) * (float)dt_ms * MILLISECOND_H;
    s->voltage_model_v = predict_voltage(m, cell, rate, rate, ahead_s);
    if (open_soc > NAP_SOC && believed &&
        fabsf(voltage_v - predict_voltage(m, cell, s->rate, rate, ahead_s)) <
            0.6f * fabsf(voltage_v - s->voltage_model_v)) {
        flowed = s->rate;
        open_soc *= 0.2f;
    }
    s->sums.doubt_soc2 += dt_ms > SPARSE_MS ? squared(open_soc) / 12.0f : 0.0f;
    return flowed;
}

/* How many a call may pass on one by one: a period's, less what is reserved for its other work. */
INLINE int32_t most_seconds(const Model *m, const Cell *cell)
{
    const int32_t seconds = PERIOD_S - cell->reserved_s;
    return !is_plain(m) ? seconds : seconds > PLAIN_WORK_S ? seconds - PLAIN_WORK_S : 1;
}

/* Hold `rate` over the `dt_ms` that end at this sample, and pass on each second that this completes.
 * Seconds beyond `most_seconds` are skipped in one step. */
SHARED_SMALL void resample(const Model *m, Cell *cell, int32_t dt_ms, float rate, float voltage_v, bool believed)
{
    State *s = &cell->kept;
    Clock *clock = &s->clock;
    const float residual_v = s->last.residual_v;
    const bool sparse = dt_ms > SPARSE_MS, steady = fabsf(rate - s->rate) < 0.1f * fabsf(rate) + 0.02f;
    const bool several_seconds = clock->second_ms + dt_ms >= 2 * SECOND_MS;
    const float slope_v = sparse && steady ? (voltage_v - s->voltage_v) / (float)dt_ms : 0.0f;
    const float flowed = several_seconds ? find_flow(m, cell, dt_ms, rate, voltage_v, believed) : rate;
    add(&s->soc_coulomb, rate * s->count_scale * (float)dt_ms * MILLISECOND_H);
    int32_t skipped = several_seconds ? (clock->second_ms + dt_ms) / SECOND_MS - most_seconds(m, cell) : 0;
    for (int32_t left_ms = dt_ms; left_ms > 0;) {
        const int32_t room_ms = SECOND_MS - clock->second_ms, part_ms = left_ms < room_ms ? left_ms : room_ms;
        left_ms -= part_ms;
        clock->second_ms += part_ms;
        add(&s->second_rate, (left_ms < SECOND_MS ? rate : flowed) * in_seconds(part_ms));
        add(&s->second_voltage_v, (voltage_v - slope_v * (float)left_ms) * in_seconds(part_ms));
        if (clock->second_ms == SECOND_MS) {
            const Known known = !sparse ? MEASURED : steady || left_ms < SECOND_MS ? INTERPOLATED : HELD;
            pass_second(m, cell, s->second_rate.value, s->second_voltage_v.value, believed ? known : HELD);
            clock->second_ms = 0;
            set(&s->second_rate, 0.0f);
            set(&s->second_voltage_v, 0.0f);
            if (skipped > 0) {
                left_ms -= skipped * SECOND_MS;
                flow(m, s, flowed, (float)skipped);
                fill_buffer(m, cell, skipped, flowed, voltage_v - slope_v * (float)left_ms, slope_v * SECOND_MS);
                skipped = 0;
            }
        }
    }
    const float expected_v = s->last.model_v + s->last.per_step_v * (rate - s->last.rate);
    if (!several_seconds) {
        s->voltage_model_v = expected_v + residual_v;
    }
    if (sparse && believed) {
        const float step_v = (s->lifting.resistance[0] + s->lifting.resistance[1]) * (rate - s->rate);
        watch_step(s, step_v, voltage_v - s->voltage_v);
    }
    s->rate = rate;
    s->voltage_v = voltage_v;
    s->miss_v = believed ? voltage_v - expected_v : 0.0f;
}

/* Take a sample that follows the last one, with a likely value for any that is doubted. Returns its flags. */
INLINE uint32_t take_timely(const Model *m, Cell *cell, int32_t dt_ms, float rate, float voltage_v)
{
    State *s = &cell->kept;
    Doubts *d = &s->doubts;
    const float dt_s = in_seconds(dt_ms), moved_v = fabsf(voltage_v - d->voltage_v);
    const uint32_t before = d->flags, flags = judge_sample(m, s, dt_s, rate, voltage_v);
    const bool young = d->samples < YOUNG_SAMPLES || (s->filter.periods == 0 && s->clock.phase < 4);
    const bool leapt = flags == BMS_SOC_BAD_VOLTAGE, frozen = (flags & BMS_SOC_FROZEN) != 0u;
    if (young && (leapt || (flags == BMS_SOC_BAD_CURRENT && fabsf(rate) < fabsf(s->rate)) ||
                  (flags == 0u && is_settling(s, dt_s, voltage_v)))) {
        begin_again(m, cell, dt_s, rate, voltage_v);
        return flags;
    }
    if (((before & BMS_SOC_FROZEN) != 0u && !frozen) ||
        (leapt && (before & BMS_SOC_BAD_VOLTAGE) != 0u && moved_v < 0.5f * LEAP_V)) {
        d->flags &= BMS_SOC_BAD_PROBE | BMS_SOC_NO_TEMPERATURE;
        widen(s, squared(rate * dt_s * SECOND_H));
        lose_track(m, cell, 0, rate, voltage_v, false);
        return 0u;
    }
    count_unsure(s, flags, dt_s);
    d->flags = (before & (BMS_SOC_BAD_PROBE | BMS_SOC_NO_TEMPERATURE)) | flags;
    d->samples += d->samples < YOUNG_SAMPLES ? 1 : 0;
    if ((flags & BMS_SOC_BAD_CURRENT) != 0u) {
        rate = frozen ? 0.0f : s->rate;
    }
    if (leapt) {
        voltage_v = s->voltage_v + s->last.per_step_v * (rate - s->rate);
    }
    s->clock.step_s = dt_s;
    resample(m, cell, dt_ms, rate, voltage_v, (flags & (BMS_SOC_FROZEN | BMS_SOC_BAD_CURRENT)) == 0u);
    return flags;
}

/* Take the first sample after a sleep. A cell that has rested was at this voltage for the last period too. */
INLINE void wake(const Model *m, Cell *cell, float rate, float voltage_v)
{
    State *s = &cell->kept;
    const bool reads = s->clock.link_lost == RESTED && fabsf(rate - s->rate) < SETTLED_RATE;
    const float rest_rate = reads ? s->rate : rate, rest_v = voltage_v - s->last.per_step_v * (rate - rest_rate);
    s->clock.link_lost = s->clock.strays = 0;
    follow_probe(m, s);
    drop_period(m, s, rest_rate, rest_v);
    if (reads) {
        resume(m, s, rest_rate, rest_v);
        resample(m, cell, (int32_t)PERIOD_S * SECOND_MS, rest_rate, rest_v, true);
    }
    resume(m, s, rate, voltage_v);
}

/* Take a possible sample, if its time allows. A jump of the clock is believed only when later samples go on from it.
 * Returns the flags that belong to this sample alone. */
INLINE uint32_t follow_clock(const Model *m, Cell *cell, uint32_t tick_ms, float rate, float voltage_v)
{
    const int32_t longest_ms = (int32_t)GAP_S * SECOND_MS;
    State *s = &cell->kept;
    Clock *clock = &s->clock;
    int32_t dt_ms = elapsed_ms(clock->last_ms, tick_ms);
    uint32_t flags = 0u;
    if (clock->link_lost >= ASLEEP) {
        clock->last_ms = tick_ms;
        wake(m, cell, rate, voltage_v);
        return 0u;
    }
    if (clock->link_lost != 0) {
        clock->link_lost = clock->strays = 0;
        clock->last_ms = tick_ms;
        bridge_gap(m, cell, dt_ms >= 0 ? dt_ms : longest_ms, rate, voltage_v);
        return BMS_SOC_GAP | BMS_SOC_LINK_LOST;
    }

    if (dt_ms < 0 || dt_ms > longest_ms) {
        const int32_t stray_ms = elapsed_ms(clock->last_ms, clock->stray_ms);
        const bool follows = clock->strays > 0 && dt_ms >= stray_ms && (dt_ms < 0) == (stray_ms < 0);
        clock->strays = follows ? clock->strays + 1 : 1;
        if (clock->strays >= (dt_ms > 0 ? 2 : RESTART_SAMPLES)) {
            const int32_t gap_ms = dt_ms > 0 ? stray_ms : longest_ms;
            flags = dt_ms > 0 ? 0u : BMS_SOC_GAP;
            s->monitor.alarm = watch_clock(m, s, in_seconds(gap_ms), clock->stray_rate);
            bridge_gap(m, cell, gap_ms, clock->stray_rate, clock->stray_voltage_v);
            clock->last_ms = clock->stray_ms;
            clock->strays = 1;
            cell->reserved_s += BRIDGE_WORK_S;
            dt_ms = elapsed_ms(clock->last_ms, tick_ms);
        }
    }
    if (dt_ms < 0 || dt_ms > longest_ms) {
        clock->stray_ms = tick_ms;
        clock->stray_rate = rate;
        clock->stray_voltage_v = voltage_v;
        return dt_ms > 0 ? BMS_SOC_GAP : BMS_SOC_REJECTED;
    }
    clock->strays = 0;
    clock->last_ms = tick_ms;
    flags |= take_timely(m, cell, dt_ms, rate, voltage_v);
    s->monitor.alarm = watch_clock(m, s, in_seconds(dt_ms), s->rate);
    return flags;
}

/* The filter's own spread, what age may hide from it, and what the samples since its last reading put in doubt. */
SHARED_SMALL float band(const Model *m, const State *s)
{
    const Clock *clock = &s->clock;
    const Doubts *d = &s->doubts;
    const int32_t ahead_ms = elapsed_ms(clock->last_ms, clock->stray_ms);
    const float outside_soc = s->belief.soc.value - clamp(s->belief.soc.value, 0.0f, 1.0f);
    float variance = s->belief.variance + squared(BAND_FLOOR_SOC) + d->unchecked_soc2 + s->sums.doubt_soc2;
    variance = squares(m->tuning.band_per_fade * age_of(s, &s->belief), 0.5f * s->monitor.apart_soc, variance);
    variance = multiply_add(2.0f * outside_soc, 2.0f * outside_soc, variance);
    if (!is_warm(m, s) && s->calibrated == 0) {
        variance += squared(0.5f * s->miss_v / greater(s->reading.row[SOC], GUARD_SLOPE_V));
    }
    if (d->repeats >= FROZEN_REPEATS) {
        variance += squared(d->unsure_soc * clamp(2.0f * d->overdue_v / frozen_limit_v(s) - 0.6f, 0.0f, 1.0f));
    }
    if (clock->strays != 0 && ahead_ms > 0) {
        variance += gap_variance(s, ahead_ms, clock->stray_rate);
    }
    if (is_alarmed(s)) {
        variance += squared(ALARMED_SOC);
    }
    return lesser(square_root(variance), 0.5f);
}

/* The estimates at the last accepted sample, counted on through the part of a second before it. */
INLINE void report(const Model *m, const State *s, uint32_t flags, bms_soc_estimate_t *estimate)
{
    const Belief *belief = &s->belief, *ekf = &s->ekf;
    const float part_s = in_seconds(s->clock.second_ms);
    estimate->soc = clamp(belief->soc.value + counted(s, belief, s->second_rate.value, part_s), 0.0f, 1.0f);
    estimate->soc_sigma = band(m, s);
    estimate->soc_modal = clamp(s->soc_modal, 0.0f, 1.0f);
    estimate->soc_ekf = clamp(ekf->soc.value + counted(s, ekf, s->second_rate.value, part_s), 0.0f, 1.0f);
    estimate->soc_coulomb = s->soc_coulomb.value;
    estimate->voltage_model_v = s->voltage_model_v * m->series;
    estimate->capacity_ah = m->capacity_ah / soc_per_charge(s, belief);
    estimate->current_offset_a = sensor_offset_rate(s, belief) * m->capacity_ah;
    estimate->flags = flags | (s->clock.started != 0 ? sample_flags(m, s) : BMS_SOC_WARMING_UP);
}

/* Returns the flags that belong to this sample alone. */
INLINE uint32_t take_sample(const Model *m, Cell *cell, uint32_t tick_ms, float current_a, float voltage_v,
                            float temperature_c)
{
    State *s = &cell->kept;
    const float rate = current_a / m->capacity_ah, last_temperature_c = s->temperature_c;
    uint32_t flags = 0u;
    voltage_v /= m->series;
    s->clock.step_s = 0.0f;
    if (!is_possible(m, rate, voltage_v)) {
        return BMS_SOC_REJECTED;
    }
    if (m->uses_temperature != 0) {
        const float dt_s = s->clock.link_lost != 0 ? GAP_S : fabsf(in_seconds(elapsed_ms(s->clock.last_ms, tick_ms)));
        flags = judge_probe(m, cell, temperature_c, dt_s);
        s->doubts.flags &= ~BMS_SOC_NO_TEMPERATURE;
        if (flags == BMS_SOC_BAD_PROBE || (flags != 0u && s->stated_temperature == 0)) {
            s->doubts.flags |= BMS_SOC_NO_TEMPERATURE;
        }
    }
    if (s->clock.started == 0) {
        s->clock.last_ms = tick_ms;
        return flags | start(m, cell, rate, voltage_v);
    }
    flags |= follow_clock(m, cell, tick_ms, rate, voltage_v);
    if (s->clock.strays != 0) {
        s->temperature_c = last_temperature_c;
    }
    return flags;
}
