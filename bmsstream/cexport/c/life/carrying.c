/* ---- carrying: going on from what was learned, without the rest of a state and perhaps under another model ---- */

#define UNSEEN_SOC 0.01f
#define OTHER_MODEL_SOC 0.02f
#define CARRIED_FADE_RANGE_LOW (-0.4f)
#define CARRIED_FADE_RANGE_HIGH 4.0f

/* The words of a state that carry over, in their saved order. `nominal_ah` is 0 where it was not saved. */
typedef struct {
    float nominal_ah, count_scale, soc, variance, fade, offset_rate, bend, fast, slow;
    float fade_variance, offset_variance, hysteresis_low, hysteresis_high;
    int32_t started;
} Learned;

/* Returns false, and changes nothing, if the capacity cannot be that of the model's cell. */
INLINE bool carry_over(const Model *m, Cell *cell, const Learned *learned, bool same_model)
{
    State *s = &cell->kept;
    Belief *belief = &s->belief;
    const float ratio = learned->nominal_ah > 0.0f ? m->capacity_ah / learned->nominal_ah : 1.0f;
    const float fade = learned->count_scale * (1.0f + learned->fade) * ratio / s->count_scale - 1.0f;
    Response at;
    if (!is_within(fade, CARRIED_FADE_RANGE_LOW, CARRIED_FADE_RANGE_HIGH)) {
        return false;
    }
    if (learned->started == 0) {
        return true;
    }
    restate(s, learned->soc);
    belief->variance = learned->variance + squared(same_model ? UNSEEN_SOC : OTHER_MODEL_SOC);
    belief->bend = learned->bend;
    belief->fast = learned->fast;
    belief->slow = learned->slow;
    if (s->calibrated == 0) {
        belief->fade = fade;
        belief->offset_rate = learned->offset_rate;
        s->filter.diagonal[FADE] = learned->fade_variance;
        s->filter.diagonal[OFFSET] = learned->offset_variance;
    }
    s->ekf = *belief;
    forget(&s->lags);
    s->lags.hysteresis_low.value = learned->hysteresis_low;
    s->lags.hysteresis_high.value = learned->hysteresis_high;
    s->rate = sensor_offset_rate(s, belief);
    set_temperature(&m->circuit, &s->lags, s->temperature_c);
    answer(m, s, &s->lags, belief, learned->soc, s->rate, &at);
    s->voltage_v = s->voltage_model_v = at.voltage_v;
    take_over(m, cell);
    s->doubts.unchecked_soc2 = CERTAIN;
    s->doubts.samples = 0;
    s->clock.started = 1;
    s->clock.link_lost = ASLEEP;
    return true;
}
