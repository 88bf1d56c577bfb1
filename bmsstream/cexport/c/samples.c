/* ---- samples: from samples at any rate to whole seconds, and from the state to an estimate ---- */

#define SECOND_MS 1000
#define MILLISECOND_H (SECOND_H / SECOND_MS)
#define SPARSE_MS (2 * SECOND_MS)
#define GAP_S 630
#define SHORT_GAP_S 30
#define RESTART_SAMPLES 5
#define IDLE_RATE 0.05f
#define FIRST_WHITE 3.0f

/* The signed difference of two ticks that wrap. */
INLINE int32_t elapsed_ms(uint32_t from_ms, uint32_t to_ms)
{
    const uint32_t ahead_ms = to_ms - from_ms;
    return ahead_ms <= (uint32_t)INT32_MAX ? (int32_t)ahead_ms : -(int32_t)~ahead_ms - 1;
}

INLINE float in_seconds(int32_t time_ms) { return (float)time_ms / SECOND_MS; }

/* The voltage after `rate` has flowed for `dt_s` beyond the last whole second. */
SMALL float predict_voltage(const Model *m, Cell *cell, float rate, float dt_s)
{
    const State *s = &cell->kept;
    const Belief *reference = &s->reference;
    const float offset_rate = sensor_offset_rate(s, reference);
    Response at;
    cell->work.lags = s->lags;
    advance(&m->circuit, &cell->work.lags, rate, offset_rate, dt_s);
    respond(&m->circuit, &cell->work.lags, reference->soc.value + counted(s, reference, rate * dt_s, dt_s), rate,
            1.0f + reference->resistance, offset_rate, &at);
    return at.voltage_v + s->last_residual_v * exponential(-dt_s / m->circuit.lag_time_s[LAG_R2]);
}

/* Hold `rate` over the `dt_ms` that end at this sample, and pass on each second that this completes. */
APART void resample(const Model *m, Cell *cell, int32_t dt_ms, float rate, float voltage_v)
{
    State *s = &cell->kept;
    Clock *clock = &s->clock;
    const float change = rate - s->rate, residual_v = s->last_residual_v;
    const bool sparse = dt_ms > SPARSE_MS, steady = fabsf(change) < 0.1f * fabsf(rate) + 0.02f;
    const bool several_seconds = clock->second_ms + dt_ms >= 2 * SECOND_MS;
    const float slope_v = sparse && steady ? (voltage_v - s->voltage_v) / (float)dt_ms : 0.0f;
    add(&s->soc_coulomb, rate * s->count_scale * (float)dt_ms * MILLISECOND_H);
    if (sparse) {
        s->sums.doubt_soc2 += square(change * (float)dt_ms * MILLISECOND_H) / 12.0f;
    }
    if (several_seconds) {
        s->voltage_model_v = predict_voltage(m, cell, rate, in_seconds(clock->second_ms + dt_ms));
    }
    for (int32_t left_ms = dt_ms; left_ms > 0;) {
        const int32_t room_ms = SECOND_MS - clock->second_ms, part_ms = left_ms < room_ms ? left_ms : room_ms;
        left_ms -= part_ms;
        clock->second_ms += part_ms;
        add(&s->second_rate, rate * in_seconds(part_ms));
        add(&s->second_voltage_v, (voltage_v - slope_v * (float)left_ms) * in_seconds(part_ms));
        if (clock->second_ms == SECOND_MS) {
            const Known known = !sparse ? MEASURED : steady || left_ms < SECOND_MS ? INTERPOLATED : HELD;
            pass_second(m, cell, s->second_rate.value, s->second_voltage_v.value, known);
            clock->second_ms = 0;
            set(&s->second_rate, 0.0f);
            set(&s->second_voltage_v, 0.0f);
        }
    }
    if (!several_seconds) {
        s->voltage_model_v = s->last_model_v + residual_v + s->last_per_step_v * (rate - s->last_rate);
    }
    s->rate = rate;
    s->voltage_v = voltage_v;
}

/* Go on from this sample, with nothing counted for the time before it. */
SMALL void resume(const Model *m, State *s, uint32_t tick_ms, float rate, float voltage_v)
{
    Response at;
    s->clock.last_ms = tick_ms;
    s->rate = s->last_rate = rate;
    s->voltage_v = voltage_v;
    s->last_measured = 0;
    take_reference(s);
    respond(&m->circuit, &s->lags, s->reference.soc.value, rate, 1.0f + s->reference.resistance,
            sensor_offset_rate(s, &s->reference), &at);
    s->last_model_v = at.voltage_v;
    s->last_residual_v = 0.0f;
    s->last_per_step_v = at.per_step_v;
}

/* Empty the delay buffer, and set `soc_modal` from this sample alone. Returns its standard deviation.
 * The caller has set the temperature. */
static float read_first_sample(const Model *m, Cell *cell, float rate, float voltage_v)
{
    State *s = &cell->kept;
    clear_buffer(m, cell);
    s->rate = rate;
    s->voltage_v = voltage_v;
    project(m, cell, lift(&m->circuit, &s->lags, rate), 1.0f);
    s->soc_modal = s->reading.modal_soc;
    return s->reading.modal_sigma;
}

/* Correct a filter at once, so that even a lone sample tells something. */
static void take_first_reading(const Model *m, Cell *cell, Filter *f, float sigma)
{
    const State *s = &cell->kept;
    const float since_soc = f->belief.soc.value - soc_at_reading(s, f);
    float *row = clear_row(&cell->work);
    row[SOC] = 1.0f;
    row[MODAL_ERROR] = m->tuning.modal_slow * sigma;
    (void)observe(f, &cell->work, s->soc_modal - since_soc, square(FIRST_WHITE * sigma));
    weigh(m, s, f);
    add(&f->belief.soc, since_soc);
}

SMALL void predict_first_voltage(const Model *m, State *s, float rate)
{
    Response at;
    start_rested(&m->circuit, &s->lags, s->soc_coulomb.value);
    set_temperature(&m->circuit, &s->lags, s->temperature_c);
    respond(&m->circuit, &s->lags, s->soc_coulomb.value, rate, 1.0f, 0.0f, &at);
    s->voltage_model_v = at.voltage_v;
}

SMALL void start(const Model *m, Cell *cell, uint32_t tick_ms, float rate, float voltage_v)
{
    State *s = &cell->kept;
    const float sigma = read_first_sample(m, cell, rate, voltage_v);
    const bool given = !isnan(s->initial_soc);
    const float soc = given ? s->initial_soc : s->soc_modal;
    start_filter(m, s, &s->fused, soc);
    start_filter(m, s, &s->ekf, soc);
    if (given) {
        s->fused.belief.variance = square(soc - s->soc_modal) + square(sigma);
    } else {
        take_first_reading(m, cell, &s->fused, sigma);
        set(&s->fused.belief.soc, clamp(s->fused.belief.soc.value, 0.0f, 1.0f));
    }
    s->ekf.belief = s->fused.belief;
    s->soc_coulomb = s->fused.belief.soc;
    start_rested(&m->circuit, &s->lags, s->soc_modal);
    s->clock.started = 1;
    resume(m, s, tick_ms, rate, voltage_v);
}

SMALL float gap_variance(const State *s, int32_t gap_ms, float rate)
{
    const float unseen_rate =
        greater(greater(fabsf(rate), fabsf(s->rate)), greater(fabsf(s->lags.rate[LAG_R2]), IDLE_RATE));
    return square(lesser(unseen_rate * (float)gap_ms * MILLISECOND_H, START_SIGMA_SOC));
}

/* Widen the band by the charge that may have flowed. After a long gap, check the SOC against the voltage. */
SMALL void bridge_gap(const Model *m, Cell *cell, int32_t gap_ms, uint32_t tick_ms, float rate, float voltage_v)
{
    State *s = &cell->kept;
    float variance = gap_variance(s, gap_ms, rate);
    if (gap_ms > (int32_t)SHORT_GAP_S * SECOND_MS) {
        set_temperature(&m->circuit, &s->lags, s->temperature_c);
        const float sigma = read_first_sample(m, cell, rate, voltage_v);
        const float miss = s->soc_modal - s->fused.belief.soc.value;
        if (square(miss) > 9.0f * (square(sigma) + s->fused.belief.variance)) {
            variance = greater(variance, square(miss));
            s->monitor.flags |= BMS_SOC_DISAGREE;
            s->monitor.disagreement = 2.0f;
        }
        for (int32_t k = 0; k < 2; k++) {
            Filter *f = k == 0 ? &s->fused : &s->ekf;
            widen(f, variance);
            lose_history(&cell->work, f);
            take_first_reading(m, cell, f, sigma);
        }
        forget(&s->lags);
        s->sums.weight = s->sums.residual_v = s->sums.per_log_scale_v = s->sums.fast_v2 = 0.0f;
        s->sums.observables[0] = (float)s->clock.phase * voltage_v;
        set(&s->second_voltage_v, in_seconds(s->clock.second_ms) * voltage_v);
        s->reading.sums.weight = 0.0f;
        s->reading.full = 0;
    } else {
        widen(&s->fused, variance);
        widen(&s->ekf, variance);
    }
    resume(m, s, tick_ms, rate, voltage_v);
}

/* Take a possible sample, if its time allows. A jump of the clock is believed only when later samples go on from it.
 * Returns the flags GAP, LINK_LOST and REJECTED as they apply. */
INLINE uint32_t follow_clock(const Model *m, Cell *cell, uint32_t tick_ms, float rate, float voltage_v)
{
    const int32_t longest_ms = (int32_t)GAP_S * SECOND_MS;
    Clock *clock = &cell->kept.clock;
    int32_t dt_ms = elapsed_ms(clock->last_ms, tick_ms);
    uint32_t flags = 0u;
    if (clock->link_lost != 0) {
        clock->link_lost = clock->strays = 0;
        bridge_gap(m, cell, dt_ms >= 0 ? dt_ms : longest_ms, tick_ms, rate, voltage_v);
        return BMS_SOC_GAP | BMS_SOC_LINK_LOST;
    }

    if (dt_ms < 0 || dt_ms > longest_ms) {
        const int32_t stray_ms = elapsed_ms(clock->last_ms, clock->stray_ms);
        const bool follows = clock->strays > 0 && dt_ms >= stray_ms && (dt_ms < 0) == (stray_ms < 0);
        clock->strays = follows ? clock->strays + 1 : 1;
        if (clock->strays >= (dt_ms > 0 ? 2 : RESTART_SAMPLES)) {
            flags = dt_ms > 0 ? 0u : BMS_SOC_GAP;
            bridge_gap(m, cell, dt_ms > 0 ? stray_ms : longest_ms, clock->stray_ms, clock->stray_rate,
                       clock->stray_voltage_v);
            dt_ms = elapsed_ms(clock->last_ms, tick_ms);
            clock->strays = 1;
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
    resample(m, cell, dt_ms, rate, voltage_v);
    return flags;
}

/* The estimates at the last accepted sample, counted on through the part of a second before it. */
APART void report(const Model *m, const State *s, uint32_t flags, bms_soc_estimate_t *estimate)
{
    const Clock *clock = &s->clock;
    const Belief *fused = &s->fused.belief, *ekf = &s->ekf.belief;
    const float part_s = in_seconds(clock->second_ms);
    const int32_t ahead_ms = elapsed_ms(clock->last_ms, clock->stray_ms);
    float variance = square(m->tuning.band_factor) * fused->variance + square(m->tuning.band_floor_soc);
    if (s->calibrated == 0) {
        variance += square(m->tuning.band_travelled_soc * s->travel_soc / LONG_TRAVEL_SOC);
    }
    if (clock->strays != 0 && ahead_ms > 0) {
        variance += gap_variance(s, ahead_ms, clock->stray_rate);
    }
    estimate->soc = clamp(fused->soc.value + counted(s, fused, s->second_rate.value, part_s), 0.0f, 1.0f);
    estimate->soc_sigma = lesser(square_root(variance), 0.5f);
    estimate->soc_modal = clamp(s->soc_modal, 0.0f, 1.0f);
    estimate->soc_ekf = clamp(ekf->soc.value + counted(s, ekf, s->second_rate.value, part_s), 0.0f, 1.0f);
    estimate->soc_coulomb = s->soc_coulomb.value;
    estimate->voltage_model_v = s->voltage_model_v;
    estimate->capacity_ah = m->capacity_ah / (s->count_scale * (1.0f + fused->fade));
    estimate->current_offset_a = sensor_offset_rate(s, fused) * m->capacity_ah;
    estimate->flags = flags | (clock->started != 0 ? sample_flags(m, s) : BMS_SOC_WARMING_UP);
}

/* Returns the flags that belong to this sample alone. */
INLINE uint32_t take_sample(const Model *m, Cell *cell, uint32_t tick_ms, float current_a, float voltage_v,
                            float temperature_c)
{
    State *s = &cell->kept;
    const float rate = current_a / m->capacity_ah, last_temperature_c = s->temperature_c;
    uint32_t flags = 0u;
    if (!is_possible(m, rate, voltage_v)) {
        return BMS_SOC_REJECTED;
    }
    if (m->uses_temperature != 0) {
        if (is_possible_temperature(temperature_c)) {
            s->temperature_c = temperature_c;
        } else {
            flags = BMS_SOC_NO_TEMPERATURE;
        }
    }
    if (s->clock.started != 0) {
        flags |= follow_clock(m, cell, tick_ms, rate, voltage_v);
        if (s->clock.strays != 0) {
            s->temperature_c = last_temperature_c;
        }
    } else {
        predict_first_voltage(m, s, rate);
        start(m, cell, tick_ms, rate, voltage_v);
        s->clock.link_lost = 0;
    }
    return flags;
}
