/* ---- forecast: what is left until the cut-off, or until full: the circuit, run forward under the load ---- */

#define IDLE_LOAD_RATE (-0.2f)
#define STEP_SOC 0.1103f
#define FINEST_STEP_SOC 0.01f
#define MOST_STEPS 16
#define LASTING_MISS_SHARE 0.5f
#define PEAK_WAIT_H (120 * SECOND_H)
#define END_ERROR_V 0.06f
#define MOST_END_ERROR_SOC 0.15f
#define TAIL_RANGE_H_LOW 0.05f
#define TAIL_RANGE_H_HIGH 2.0f
#define SETTLING_TOP_V 0.015f
#define BEGUN_PROGRESS 0.03f
#define TAIL_PRIOR 0.4f

/* A load to forecast under, and where it ends. `powered` is 0 for a current and 1 for a power. */
typedef struct {
    float rate, voltage_v, powered, ripple_v;
    Peak peak;
} Load;

typedef struct {
    float soc, hours, energy, variance, speed, voltage_v, unsteady;
} End;

SMALL void set_steady(Load *load, float rate, float voltage_v, float powered)
{
    load->rate = load->peak.rate = rate;
    load->voltage_v = load->peak.voltage_v = voltage_v;
    load->powered = powered;
    load->ripple_v = load->peak.near_rate = load->peak.slow_rate = 0.0f;
}

/* A load is a power as far as its current rises when the voltage falls, unless its peak currents repeat. */
INLINE void set_recent(const Usage *u, Load *load)
{
    load->rate = u->rate;
    load->ripple_v = clamp(u->rate_voltage / u->rate, -0.1f * u->voltage_v, 0.0f);
    load->voltage_v = u->voltage_v + load->ripple_v;
    load->powered = u->repeats != 0u ? 0.0f : least(-load->ripple_v * u->voltage_v / (u->voltage2 + 1e-5f), 1.0f);
    load->peak = *deepest(u);
    load->peak.rate = least(load->peak.rate, u->rate);
}

/* The factor on the load's current when the voltage goes from one to the other. */
SMALL float growth(const Load *load, float from_v, float to_v)
{
    return between(1.0f, from_v / greater(to_v, 0.5f * from_v), load->powered);
}

/* How far from the limit the voltage would stay at a peak, when the mean current has grown by `scale`. */
INLINE float room_at_peak(const Model *m, const State *s, const Usage *u, const Load *load, const Lags *lags, float soc,
                         float scale, float limit_v)
{
    const float *times_s = m->circuit.lag_time_s, offset_rate = true_offset(s);
    const float rate = load->peak.rate * growth(load, load->peak.voltage_v, limit_v);
    const float near_rate = scale * load->peak.near_rate, slow_rate = scale * load->peak.slow_rate;
    Lags hard;
    Response at;
    copy_lags(lags, &hard);
    const float trained_rate = m->sustained_range[1][0];
    hard.rate[LAG_DEEP] -= clamp(hard.rate[LAG_DEEP] - trained_rate, trained_rate, 0.0f);
    if (near_rate < 0.0f) {
        const float lagging = least(2.0f * times_s[LAG_R1] / (times_s[LAG_R1] + times_s[LAG_NEAR]), 1.0f);
        for (int32_t lag = 0; lag < LAG_COUNT; lag++) {
            const float lagged =
                lag == LAG_R1 ? between(rate, near_rate, lagging) : lag == LAG_NEAR ? near_rate : slow_rate;
            if (lag != LAG_DEEP) {
                hard.rate[lag] = least(hard.rate[lag], lagged + offset_rate);
            }
        }
    }
    answer(m, s, &hard, &s->belief, soc, rate + offset_rate, &at);
    const float missed_v = mean_residual_v(&s->reading) + LASTING_MISS_SHARE * u->peak_miss * least(at.fast_v, 0.0f);
    const float above_v = at.voltage_v + missed_v - limit_v;
    return is_over(load->rate, 0.0f) ? -above_v : above_v;
}

/* Run `load` until it meets `limit_v`. The first step has no length, and steps halve once one has passed. */
SMALL void march(const Model *m, const State *s, const Usage *u, const Load *load, float limit_v, End *end)
{
    const Belief *belief = &s->belief;
    const float offset_rate = true_offset(s), way = load->rate < 0.0f ? -1.0f : 1.0f, start_soc = belief->soc.value;
    const float speed = fabsf(load->rate) * true_scale(s);
    const float most_soc = most(way < 0.0f ? start_soc - least(m->soc_range[0], 0.0f) : 1.0f - start_soc, 0.0f);
    Lags lags, next;
    Response at;
    copy_lags(&s->lags, &lags);
    set_temperature(&m->circuit, &lags, s->temperature_c + belief->warmer_c);
    float step = 0.0f, travel = 0.0f, hours = 0.0f, energy = 0.0f, scale = 1.0f;
    float voltage_v = load->voltage_v, room_v = 0.0f, slope_v = 0.0f;
    for (int32_t steps = 0; steps < MOST_STEPS; steps++) {
        scale = growth(load, load->voltage_v, voltage_v);
        const float soc = start_soc + way * (travel + step), rate = scale * load->rate;
        copy_lags(&lags, &next);
        advance(&m->circuit, &next, rate + offset_rate, offset_rate, step / (scale * speed * SECOND_H));
        const float next_v = room_at_peak(m, s, u, load, &next, soc, scale, limit_v);
        slope_v = greater((room_v - next_v) / (step + 1e-9f), 0.05f);
        const bool has_passed = steps != 0 && (next_v < 0.0f || is_over(travel + step, most_soc));
        if (!has_passed) {
            answer(m, s, &next, belief, soc, rate + offset_rate, &at);
            const float middle_v = 0.5f * (voltage_v + at.voltage_v + load->ripple_v);
            voltage_v = at.voltage_v + load->ripple_v;
            hours += step / (speed * growth(load, load->voltage_v, middle_v));
            energy += step * middle_v;
            copy_lags(&next, &lags);
            travel += step;
            room_v = next_v;
        }
        if (steps == 0) {
            step = STEP_SOC;
        } else if (!is_over(step, FINEST_STEP_SOC)) {
            break;
        } else if (has_passed || bits_of(step) != bits_of(STEP_SOC)) {
            step *= 0.5f;
        }
    }

    end->speed = speed * scale;
    end->unsteady = 1.0f - load->rate / load->peak.rate;
    const float wait_soc = PEAK_WAIT_H * end->unsteady * end->speed;
    end->soc = clamp(travel + least(room_v / slope_v, step) + wait_soc, 0.0f, most_soc);
    end->hours = most(hours + (end->soc - travel) / end->speed, 0.0f);
    end->energy = most(energy + (end->soc - travel) * voltage_v, 0.0f);
    end->variance = squared(least(END_ERROR_V / slope_v, MOST_END_ERROR_SOC)) + squared(wait_soc);
    end->voltage_v = fabsf(voltage_v);
}

INLINE float tail_charge(float from_rate, float to_rate)
{
    return (from_rate * inverse_fourth_root(from_rate) - to_rate * inverse_fourth_root(to_rate)) / 3.0f;
}

/* At the current of `load` up to `limit_v`, and then at that voltage until the charger stops. */
INLINE void time_to_full(const Model *m, const State *s, const Usage *u, const Load *load, float limit_v,
                         bool is_present, End *end)
{
    const Circuit *c = &m->circuit;
    const float per_charge = true_scale(s), rate = load->rate;
    const float progress = is_present && is_at_top(m, u) ? tail_progress(u->top_rate, rate) : 0.0f;
    int32_t knot = 0;
    const float along = locate(c->ocv_v, c->knots, limit_v + SETTLING_TOP_V - c->origin_v, &knot);
    const float full_soc = least(between(c->ocv_soc[knot], c->ocv_soc[knot + 1], along), 1.0f);
    const float left_soc = most(full_soc - s->belief.soc.value, 0.0f);
    const bool has_begun = is_over(progress, BEGUN_PROGRESS);
    const float stop_rate =
        least(is_zero(u->stop_rate) ? m->stopping_rate : u->stop_rate, has_begun ? 0.95f * rate : rate);
    const float tail_soc = tail_charge(rate, stop_rate) * per_charge;
    float tail_h = u->tail_h;
    end->speed = rate * per_charge;
    end->soc = has_begun ? 0.0f : most(left_soc - tail_h * tail_soc, 0.0f);
    end->hours = end->soc / end->speed;
    if (is_zero(tail_h)) {
        if (!has_begun) {
            march(m, s, u, load, limit_v, end);
        }
        tail_h = clamp((left_soc - end->soc) / (tail_soc + 1e-6f), TAIL_RANGE_H_LOW, TAIL_RANGE_H_HIGH);
    }
    if (has_begun) {
        tail_h = (u->top_s * SECOND_H + TAIL_PRIOR * tail_h) / (progress + TAIL_PRIOR);
    }
    const float tail_time_h = tail_h * tail_progress(rate, stop_rate);
    end->soc += tail_h * tail_soc;
    end->hours += tail_time_h;
    end->unsteady = tail_time_h / (end->hours + 1e-6f);
}
