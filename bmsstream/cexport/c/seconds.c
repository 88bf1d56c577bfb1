/* ---- seconds: what happens once a second, and how the heavier work is spread over a period ---- */

#define STEP_MEMORY 0.75f
#define MAX_PERIODS 1000

/* How a second's voltage is known. */
typedef enum { HELD, INTERPOLATED, MEASURED } Known;

APART void drop_voltages(Sums *sums)
{
    sums->weight = sums->residual_v = sums->residual_v2 = sums->fast_v = 0.0f;
    sums->step_product_v2 = sums->step_square_v2 = sums->step_residual_v2 = 0.0f;
}

INLINE float high_pass(float before_v, float step_v) { return multiply_add(STEP_MEMORY, before_v, step_v) + 1e-12f; }

/* Count a steady rate, and run the circuit through it. */
SHARED_QUICK void flow(const Model *m, State *s, float rate, float seconds)
{
    const float rate_s = rate * seconds, offset_rate = sensor_offset_rate(s, &s->reference);
    add(&s->reference.soc, counted(s, &s->reference, rate_s, seconds));
    add(&s->belief.soc, counted(s, &s->belief, rate_s, seconds));
    add(&s->ekf.soc, counted(s, &s->ekf, rate_s, seconds));
    s->sums.rate_s += rate_s;
    s->sums.seconds += seconds;
    s->sums.throughput_soc += fabsf(rate - offset_rate) * seconds * SECOND_H;
    advance(&m->circuit, &s->lags, rate, offset_rate, seconds);
}

SMALL void hold_observables(State *s, int32_t seconds, float rate, float voltage_v, float lifted_v)
{
    s->sums.observables[0] = (float)seconds * voltage_v;
    s->sums.observables[1] = (float)seconds * rate;
    s->sums.observables[2] = (float)seconds * lifted_v;
}

/* Give the delay buffer `seconds` that were skipped, in which the voltage rose to this by `slope_v` in each. */
SMALL void fill_buffer(const Model *m, Cell *cell, int32_t seconds, float rate, float voltage_v, float slope_v)
{
    State *s = &cell->kept;
    const int32_t shift = is_plain(m) ? 0 : 3, span = (int32_t)1 << shift; /* a Cortex-M0 cannot divide */
    const int32_t slots = (s->clock.owed_s + seconds) >> shift;
    const float lifted_v = lift(&m->circuit, &s->lifting, rate);
    s->clock.owed_s += seconds - slots * span;
    if (slots == 0) {
        return;
    }
    const int32_t newest = slots < ring_size(m) ? slots : ring_size(m);
    if (is_plain(m)) {
        push_voltage(m, cell, voltage_v, newest, slope_v);
    } else {
        hold_observables(s, span, rate, voltage_v, lifted_v);
        push_sums(m, cell, newest, (float)span * slope_v);
    }
    hold_observables(s, s->clock.phase, rate, voltage_v, lifted_v);
}

/* Count one second, and add it to the period's sums. */
APART void accumulate(const Model *m, State *s, float rate, float voltage_v, Known known)
{
    const Belief *reference = &s->reference;
    Sums *sums = &s->sums;
    Second *last = &s->last;
    Response at;
    flow(m, s, rate, 1.0f);
    answer(m, s, &s->lags, reference, reference->soc.value, rate, &at);
    const float residual_v = (voltage_v - m->circuit.origin_v) - at.above_origin_v;
    const float lifted_v = lift(&m->circuit, &s->lifting, rate);

    sums->observables[0] += voltage_v;
    sums->observables[1] += rate;
    sums->observables[2] += lifted_v;
    if (known != HELD) {
        sums->weight += 1.0f;
        sums->residual_v += residual_v;
        sums->residual_v2 += squared(residual_v);
        sums->fast_v += at.fast_v;
    }
    if (s->clock.phase != 0 && last->measured != 0 && known == MEASURED) {
        const float expected_v = last->step_expected_v = high_pass(last->step_expected_v, at.fast_v - last->fast_v);
        const float missed_v = last->step_residual_v = high_pass(last->step_residual_v, residual_v - last->residual_v);
        const float weight = above_noise(expected_v / at.per_step_v, STEP_RATE);
        sums->step_product_v2 += weight * expected_v * missed_v;
        sums->step_square_v2 += weight * expected_v * expected_v;
        sums->step_residual_v2 += weight * missed_v * missed_v;
        last->step_lifted_v = high_pass(last->step_lifted_v, lifted_v - last->lifted_v);
        last->step_voltage_v = high_pass(last->step_voltage_v, voltage_v - last->voltage_v);
        watch_step(s, last->step_lifted_v, last->step_voltage_v);
    }
    last->rate = rate;
    last->voltage_v = voltage_v;
    last->lifted_v = lifted_v;
    last->measured = known != HELD ? 1 : 0;
    last->model_v = at.voltage_v;
    last->residual_v = residual_v;
    last->fast_v = at.fast_v;
    last->per_step_v = at.per_step_v;
}

/* Take the coming residuals against the present belief. */
SHARED_SMALL void take_reference(const Model *m, State *s)
{
    copy_belief(&s->belief, &s->reference);
    s->reference.soc.value = allowed_soc(m, s);
    set_temperature(&m->circuit, &s->lags, s->temperature_c + s->belief.warmer_c);
}

/* The modal estimate keeps to the probe while there is a sound one. */
SMALL void follow_probe(const Model *m, State *s)
{
    const bool blind = s->doubts.blind_periods > BLIND_PERIODS || fabsf(s->belief.warmer_c) > PROBE_AGREES_C;
    set_lift(&m->circuit, &s->lifting, s->temperature_c + (blind ? s->belief.warmer_c : 0.0f));
}

/* Move the period into the delay buffer and into the reading, and begin the next. */
SMALL void close_period(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    Reading *r = &s->reading;
    if (!is_plain(m)) {
        push_sums(m, cell, 1, 0.0f);
    }
    project(m, cell, s->voltage_v, r->modal_error_v, bent(&s->reference, s->reference.soc.value));
    s->soc_modal = r->modal_soc;
    r->taper_h = watch_taper(m, s, sensor_offset_rate(s, &s->reference));
    copy_memory(&r->sums, &s->sums, sizeof r->sums);
    clear_words(&s->sums, sizeof s->sums);
    copy_lags(&s->lags, &r->lags);
    copy_belief(&s->reference, &r->reference);
    take_reference(m, s);
    s->clock.phase = 0;
    s->has_reading = 1;
    s->filter.periods += s->filter.periods < MAX_PERIODS ? 1 : 0;
    if ((s->doubts.flags & BMS_SOC_NO_TEMPERATURE) != 0u && s->doubts.blind_periods < MAX_PERIODS) {
        s->doubts.blind_periods++;
    }
}

/* Take one second's mean rate and voltage. Each second does one of the period's jobs, which bounds its cost. */
INLINE void pass_second(const Model *m, Cell *cell, float rate, float voltage_v, Known known)
{
    State *s = &cell->kept;
    accumulate(m, s, rate, voltage_v, known);
    if (is_plain(m)) {
        push_voltage(m, cell, voltage_v, 1, 0.0f);
    }
    s->clock.phase++;
    switch (s->has_reading != 0 || s->clock.phase == PERIOD_S ? s->clock.phase : 0) {
    case 1:
        prepare_reading(m, cell);
        break;
    case 2:
        count(m, s);
        age_errors(m, cell, &s->reading.sums);
        age_cell(m, cell);
        break;
    case 3:
        read_steps(m, cell);
        break;
    case 4:
        read_voltage(m, cell);
        break;
    case 5:
        conclude(m, cell, FUSED, &s->belief);
        if (s->reading.sums.weight >= 0.5f) {
            s->doubts.unchecked_soc2 = 0.0f;
        }
        break;
    case 6:
        if (s->filter.turn == 1 || (s->filter.turn == 1 + TURNS / 2 && s->filter.periods < WINDOW)) {
            conclude(m, cell, EKF, &s->ekf);
        }
        break;
    case 7:
        if (s->reading.taper_h > 0.0f) {
            read_taper(cell);
        } else {
            read_history(m, cell);
        }
        judge(m, s);
        follow_probe(m, s);
        break;
    case PERIOD_S:
        close_period(m, cell);
        break;
    default:
        break;
    }
}
