/* ---- filters: the filter behind soc and soc_ekf. Only the first takes the local operators' correction. ---- */

#define PERIOD_H (PERIOD_S * SECOND_H)
#define RESISTANCE_RANGE_LOW (-0.8f)
#define RESISTANCE_RANGE_HIGH 6.0f
#define FADE_RANGE_LOW (-0.4f)
#define FADE_RANGE_HIGH 4.0f
#define BEND_RANGE_LOW (-0.1f)
#define BEND_RANGE_HIGH 0.6f
#define OFFSET_LIMIT_RATE 0.25f
#define CELL_RANGE_C_LOW (-35.0f)
#define CELL_RANGE_C_HIGH 60.0f
#define BLIND_PERIODS 8
#define UNTRAINED_C_PER_C 0.25f
#define PLAY_SOC 0.01f
#define OCV_SPAN_S 120000.0f
#define LASTING 3.0f
#define BLIND_LASTING 20.0f
#define FOR_EVER 99.0f
#define COMMON_RESISTANCE 0.4f
#define RESISTANCE_PER_ROOT_CYCLE 0.005f
#define BEND_LASTING 30.0f
#define OFFSET_PER_ROOT_HOUR 3e-5f
#define TURNS 10

/* How far the temperature in effect may be from the probe's. */
SMALL float temperature_variance(const Model *m, const State *s)
{
    if (s->doubts.blind_periods > BLIND_PERIODS) {
        return squared(m->tuning.no_probe_c) + 0.25f * squared(s->belief.warmer_c);
    }
    const float untrained_c = UNTRAINED_C_PER_C * beyond(s->temperature_c, m->temperature_range_c);
    return squared(m->tuning.probe_c) + squared(untrained_c) + 0.5f * squared(s->belief.warmer_c);
}

SMALL void start_filter(const Model *m, State *s, float soc)
{
    const Tuning *t = &m->tuning;
    Filter *f = &s->filter;
    float *mean = f->mean[FUSED];
    clear_words(mean, sizeof f->mean[FUSED]);
    clear_words(f->upper, sizeof f->upper);
    f->soc_carry[FUSED] = f->soc_carry[EKF] = f->start_carry[FUSED] = f->start_carry[EKF] = 0.0f;
    for (int32_t i = 0; i < STATES; i++) {
        f->diagonal[i] = 1.0f;
    }
    f->place_soc = mean[SOC] = mean[START] = soc;
    f->diagonal[SOC] = CERTAIN;
    f->diagonal[START] = squared(START_SIGMA_SOC);
    UPPER(f, SOC, START) = 1.0f;
    f->diagonal[TEMPERATURE] = temperature_variance(m, s);
    f->diagonal[BIAS] = squared(t->voltage_bias_v);
    f->diagonal[SLOW] = squared(t->resistance_share);
    f->diagonal[FAST] = f->diagonal[SLOW] + squared(m->errors.step_share);
    UPPER(f, FAST, SLOW) = COMMON_RESISTANCE;
    UPPER(f, FAST, FADE) = UPPER(f, SLOW, FADE) = t->resistance_per_fade;
    UPPER(f, BEND, FADE) = t->bend_per_fade;
    if (s->calibrated != 0) {
        f->diagonal[FADE] = f->diagonal[OFFSET] = CERTAIN;
        f->diagonal[BEND] = squared(NEW_BEND_SOC + 0.5f * fabsf(s->count_scale - 1.0f));
    } else {
        f->diagonal[FADE] = squared(t->fade);
        f->diagonal[OFFSET] = squared(FAULTY_OFFSET_RATE);
        f->diagonal[BEND] = squared(t->bend_soc);
        mean[FADE] = t->usual_fade;
        mean[FAST] = mean[SLOW] = t->usual_fade * t->resistance_per_fade;
        mean[BEND] = t->usual_fade * t->bend_per_fade;
    }
    copy_memory(f->mean[EKF], mean, sizeof f->mean[EKF]);
}

/* z += (i (1 + fade) - offset) dt, with the variance that counting adds. */
INLINE void count(const Model *m, State *s)
{
    Filter *f = &s->filter;
    const Sums *sums = &s->reading.sums;
    const float gained_soc = sums->rate_s * SECOND_H * s->count_scale, hours = sums->seconds * SECOND_H;
    const float fade = s->belief.fade;
    const float mean_rate = gained_soc / (hours + 1e-12f); /* a state that was taken over has an empty period */
    const float per_fade = gained_soc * above_noise(mean_rate - s->belief.offset_rate, NOISE_RATE);
    for (int32_t estimate = FUSED; estimate <= EKF; estimate++) {
        float *mean = f->mean[estimate];
        add_carrying(&mean[SOC], &f->soc_carry[estimate],
                     gained_soc * (1.0f + fade) - hours * mean[OFFSET] + per_fade * (mean[FADE] - fade));
    }
    UPPER(f, SOC, FADE) += per_fade;
    UPPER(f, SOC, OFFSET) += per_fade * UPPER(f, FADE, OFFSET) - hours;
    UPPER(f, SOC, START) += per_fade * UPPER(f, FADE, START) - hours * UPPER(f, OFFSET, START);
    if (s->calibrated == 0) {
        f->diagonal[SOC] += squared(m->tuning.count_per_root_cycle) * sums->throughput_soc;
    }
    f->diagonal[SOC] += sums->doubt_soc2;
}

/* Let the model's errors change. They belong to places on the SOC axis, so it is net travel that renews them. */
SHARED_SMALL void age_errors(const Model *m, Cell *cell, const Sums *sums)
{
    const Tuning *t = &m->tuning;
    State *s = &cell->kept;
    Filter *f = &s->filter;
    const Reading *r = &s->reading;
    const float place_soc = clamp(f->place_soc, r->reference.soc.value - PLAY_SOC, r->reference.soc.value + PLAY_SOC);
    const float travel_soc = fabsf(place_soc - f->place_soc), moved_soc = sums->throughput_soc;
    const float net_soc = counted_in(s, &r->reference, sums);
    const float memory_soc = 0.5f * SECOND_H / m->circuit.hysteresis_per_rate_s + moved_soc;
    f->place_soc = place_soc;
    f->direction = clamp(f->direction + (net_soc - f->direction * moved_soc) / memory_soc, -1.0f, 1.0f);

    const float idle = sums->seconds / OCV_SPAN_S, at_rest = idle + travel_soc / t->ocv_span_soc;
    const float under_load = sums->seconds / t->load_span_s + travel_soc / t->load_span_soc;
    renew(cell, OCV_ERROR, at_rest, 1.0f);
    renew(cell, FAST_ERROR, under_load, 1.0f);
    renew(cell, SLOW_ERROR, under_load, 1.0f);
    renew(cell, STEADY_ERROR, under_load / LASTING, 1.0f);
    renew(cell, HYSTERESIS_ERROR, idle / LASTING + travel_soc / t->hysteresis_span_soc, 1.0f);
    renew(cell, BEND, under_load / BEND_LASTING, CERTAIN);
    const float lasting = s->doubts.blind_periods != 0 ? BLIND_LASTING : LASTING;
    renew(cell, TEMPERATURE, under_load / lasting, temperature_variance(m, s));
}

/* The last states cost the most to add noise to and change the least, so they take turns. */
INLINE void age_cell(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    s->filter.turn = s->filter.turn + 1 < TURNS ? s->filter.turn + 1 : 0;
    const int32_t state = FAST + s->filter.turn / 2;
    float per_root = RESISTANCE_PER_ROOT_CYCLE;
    float used = s->reading.sums.throughput_soc;
    if (state == FADE) {
        per_root = m->tuning.fade_per_root_cycle * (1.0f + s->belief.fade);
    } else if (state == OFFSET) {
        per_root = OFFSET_PER_ROOT_HOUR;
        used = s->reading.sums.seconds * SECOND_H;
    }
    if ((s->filter.turn & 1) == 0 && state != BEND && (state < FADE || s->calibrated == 0)) {
        add_noise(cell, state, squared(per_root) * TURNS * used);
    }
}

/* After a load that was not seen, or a fresh anchor, the model's errors keep a hundredth of those before. */
SMALL void lose_history(Cell *cell)
{
    State *s = &cell->kept;
    for (int32_t state = OCV_ERROR; state <= HISTORY; state++) {
        if (state != TEMPERATURE) {
            renew(cell, state, FOR_EVER, 1.0f);
        }
    }
    s->filter.surprise = s->filter.correction_v = s->belief.history = 0.0f;
}

SMALL float soc_at_reading(const State *s)
{
    return s->belief.soc.value - counted_in(s, &s->belief, &s->sums);
}

APART void limit(float *value, float low, float high) { *value = lesser(greater(*value, low), high); }

/* Weigh the hypotheses, keep to what a cell can be, and count on from the reading to now. */
SMALL void conclude(const Model *m, Cell *cell, int32_t estimate, Belief *belief)
{
    State *s = &cell->kept;
    float *mean = s->filter.mean[estimate];
    const float colder_c = lesser(CELL_RANGE_C_LOW - s->temperature_c, -5.0f);
    const float warmer_c = greater(CELL_RANGE_C_HIGH - s->temperature_c, 5.0f);
    limit(&mean[SOC], -1.0f, 2.0f);
    limit(&mean[FAST], RESISTANCE_RANGE_LOW, RESISTANCE_RANGE_HIGH);
    limit(&mean[SLOW], RESISTANCE_RANGE_LOW, RESISTANCE_RANGE_HIGH);
    limit(&mean[FADE], FADE_RANGE_LOW, FADE_RANGE_HIGH);
    limit(&mean[OFFSET], -OFFSET_LIMIT_RATE, OFFSET_LIMIT_RATE);
    limit(&mean[TEMPERATURE], colder_c, warmer_c);
    weigh(m, cell, estimate, belief);
    limit(&belief->fast, RESISTANCE_RANGE_LOW, RESISTANCE_RANGE_HIGH);
    limit(&belief->slow, RESISTANCE_RANGE_LOW, RESISTANCE_RANGE_HIGH);
    limit(&belief->fade, FADE_RANGE_LOW, FADE_RANGE_HIGH);
    limit(&belief->bend, BEND_RANGE_LOW, BEND_RANGE_HIGH);
    limit(&belief->warmer_c, colder_c, warmer_c);
    limit(&belief->history, -3.0f, 3.0f);
    limit(&belief->soc.value, -0.5f, 1.5f);
    add(&belief->soc, counted_in(s, belief, &s->sums));
}

SHARED void widen(State *s, float variance)
{
    s->filter.diagonal[SOC] += variance;
    s->belief.variance += variance;
}
