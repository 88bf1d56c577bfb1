/* ---- seconds: what happens once a second, and how the heavier work is spread over a period ---- */

#define STEP_MEMORY 0.75f
#define STEP_RATE 0.2f
#define LONG_TRAVEL_SOC 3.0f

/* How a second's voltage is known. */
typedef enum { HELD, INTERPOLATED, MEASURED } Known;

/* Count one second, run the circuit through it, and add it to the period's sums. */
APART void accumulate(const Model *m, State *s, float rate, float voltage_v, Known known)
{
    Belief *reference = &s->reference;
    Sums *sums = &s->sums;
    Response at;
    add(&reference->soc, counted(s, reference, rate, 1.0f));
    add(&s->fused.belief.soc, counted(s, &s->fused.belief, rate, 1.0f));
    add(&s->ekf.belief.soc, counted(s, &s->ekf.belief, rate, 1.0f));
    const float offset_rate = sensor_offset_rate(s, reference), scale = 1.0f + reference->resistance;
    advance(&m->circuit, &s->lags, rate, offset_rate, 1.0f);
    respond(&m->circuit, &s->lags, reference->soc.value, rate, scale, offset_rate, &at);
    const float residual_v = voltage_v - at.voltage_v;

    sums->observables[0] += voltage_v;
    sums->observables[1] += rate;
    sums->observables[2] += lift(&m->circuit, &s->lags, rate);
    sums->throughput_soc += fabsf(rate - offset_rate) * SECOND_H;
    if (known != HELD) {
        sums->weight += 1.0f;
        sums->residual_v += residual_v;
        sums->per_log_scale_v += at.per_log_scale_v;
        sums->fast_v2 += square(at.fast_v);
    }

    if (s->clock.phase != 0 && s->last_measured != 0) {
        const float expected_v = at.per_log_scale_v - s->last_per_log_scale_v;
        watch_step(s, above_noise(rate - s->last_rate, STEP_RATE), expected_v / scale, voltage_v - s->last_voltage_v);
        if (known == MEASURED) {
            s->step_expected_v = STEP_MEMORY * s->step_expected_v + expected_v + 1e-12f;
            s->step_residual_v = STEP_MEMORY * s->step_residual_v + (residual_v - s->last_residual_v) + 1e-12f;
            const float weight = above_noise(s->step_expected_v / at.per_step_v, STEP_RATE);
            sums->step_product_v2 += weight * s->step_expected_v * s->step_residual_v;
            sums->step_square_v2 += weight * s->step_expected_v * s->step_expected_v;
        }
    }
    s->last_rate = rate;
    s->last_voltage_v = voltage_v;
    s->last_measured = known != HELD ? 1 : 0;
    s->last_model_v = at.voltage_v;
    s->last_residual_v = residual_v;
    s->last_per_log_scale_v = at.per_log_scale_v;
    s->last_per_step_v = at.per_step_v;
}

/* Take the coming residuals against the fused belief. */
static void take_reference(State *s)
{
    s->reference = s->fused.belief;
    set(&s->reference.soc, plausible(s->reference.soc.value, s->reading.modal_soc, s->reading.modal_sigma));
}

/* Move the period into the delay buffer and into the reading, and begin the next. */
APART void close_period(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    if (m->plain == 0) {
        push_sums(m, cell);
    }
    s->reading.full = watch_taper(m, s, sensor_offset_rate(s, &s->reference)) ? 1 : 0;
    s->travel_soc = lesser(s->travel_soc + s->sums.throughput_soc, LONG_TRAVEL_SOC);
    s->reading.sums = s->sums;
    (void)memset(&s->sums, 0, sizeof s->sums);
    s->reading.lags = s->lags;
    set_temperature(&m->circuit, &s->lags, s->temperature_c);
    s->reading.reference = s->reference;
    take_reference(s);
    s->clock.phase = 0;
    s->clock.turn = s->clock.turn < 2 ? s->clock.turn + 1 : 0;
    s->has_reading = 1;
}

/* Take one second's mean rate and voltage. No second does more than one heavy job, which bounds its cost. */
INLINE void pass_second(const Model *m, Cell *cell, float rate, float voltage_v, Known known)
{
    State *s = &cell->kept;
    Work *work = &cell->work;
    const Reading *r = &s->reading;
    accumulate(m, s, rate, voltage_v, known);
    if (m->plain != 0) {
        push_voltage(m, cell, voltage_v);
    }
    if (++s->clock.phase == PERIOD_S) {
        close_period(m, cell);
    }
    if (s->has_reading == 0) {
        return;
    }

    const int32_t phase = s->clock.phase;
    Filter *f = phase <= 4 ? &s->fused : &s->ekf;
    if (phase == 0) {
        project(m, cell, 0.0f, 1.0f);
        s->soc_modal = r->modal_soc;
    } else if (phase == 1) {
        project(m, cell, 0.0f, 1.0f + r->reference.resistance);
        prepare_reading(m, s);
    } else if (phase == 2 || phase == 5) {
        predict(m, s, work, f);
        read_steps(m, s, work, f);
        if (phase == 2) {
            read_modal(m, s, work, f);
        }
    } else if (phase == 3 || phase == 6) {
        const float soc = soc_at_reading(s, f);
        read_voltage(m, s, work, f, phase == 3 ? plausible(soc, r->modal_soc, r->modal_sigma) : soc);
    } else {
        conclude(m, s, work, f);
        if (phase == 7) {
            judge(m, s);
        }
    }
}
