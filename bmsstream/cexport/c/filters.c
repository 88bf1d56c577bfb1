/* ---- filters: the EKF and the fusion. Both are this filter; only the fusion takes the modal reading. ---- */

#define SECOND_H (1.0f / 3600.0f)
#define PERIOD_H (PERIOD_S * SECOND_H)
#define CERTAIN 1e-14f
#define RESISTANCE_RANGE_LOW (-0.6f)
#define RESISTANCE_RANGE_HIGH 2.0f
#define FADE_RANGE_LOW (-0.4f)
#define FADE_RANGE_HIGH 1.5f
#define OFFSET_LIMIT_RATE 0.25f
#define MIN_SLOPE_V 0.05f
#define STRAIGHT_SOC 0.015f
#define FULL_SIGMA_SOC 0.004f
#define TAPER_H 0.15f
#define NOISE_RATE 0.02f
#define LOST_SIGMAS 4.0f
#define RESTED_LOST_SIGMAS 1.2f

/* It relies on bms_soc_init, which has zeroed the rest. */
static void start_filter(const Model *m, const State *s, Filter *f, float soc)
{
    const Tuning *t = &m->tuning;
    for (int32_t i = 0; i < STATES; i++) {
        f->diagonal[i] = 1.0f;
    }
    f->mean[SOC] = f->mean[START] = soc;
    f->diagonal[SOC] = CERTAIN;
    f->diagonal[START] = square(START_SIGMA_SOC);
    UPPER(f, SOC, START) = 1.0f;
    f->diagonal[RESISTANCE] = square(t->resistance);
    UPPER(f, RESISTANCE, FADE) = t->resistance_per_fade;
    f->diagonal[FADE] = s->calibrated != 0 ? CERTAIN : square(t->fade);
    f->diagonal[OFFSET] = s->calibrated != 0 ? CERTAIN : square(t->offset_rate);
    set(&f->belief.soc, soc);
    f->belief.variance = square(START_SIGMA_SOC);
}

/* The SOC gained over `seconds` in which the rate sums to `rate_s`. */
INLINE float counted(const State *s, const Belief *belief, float rate_s, float seconds)
{
    return (rate_s * s->count_scale * (1.0f + belief->fade) - belief->offset_rate * seconds) * SECOND_H;
}

INLINE float sensor_offset_rate(const State *s, const Belief *belief)
{
    return belief->offset_rate / (s->count_scale * (1.0f + belief->fade));
}

/* From 0 for a rate that may be noise to 1 for one that is not. */
APART float above_noise(float rate, float noise_rate)
{
    const float size = rate * rate;
    return size > 1e-8f ? square(size / (size + noise_rate * noise_rate)) : 0.0f;
}

APART float soc_at_reading(const State *s, const Filter *f)
{
    return f->belief.soc.value - counted(s, &f->belief, s->sums.observables[1], (float)s->clock.phase);
}

APART float plausible(float soc, float modal_soc, float modal_sigma)
{
    const float reach = 0.03f + modal_sigma;
    return clamp(soc, modal_soc - reach, modal_soc + reach);
}

APART void respond_at_reading(const Model *m, State *s, const Belief *belief, float soc, Response *at)
{
    Reading *r = &s->reading;
    respond(&m->circuit, &r->lags, soc, r->sums.observables[1] / PERIOD_S, 1.0f + belief->resistance,
            sensor_offset_rate(s, belief), at);
}

INLINE float beyond(float x, const float *range) { return fabsf(x - clamp(x, range[0], range[1])); }

/* Turn the period's residuals into one voltage reading with its error. */
APART void prepare_reading(const Model *m, State *s)
{
    const bms_soc_errors_t *e = &m->errors;
    const Tuning *t = &m->tuning;
    Reading *r = &s->reading;
    Response at;
    respond_at_reading(m, s, &r->reference, r->reference.soc.value, &at);
    const float weight = greater(r->sums.weight, 1e-6f);
    r->voltage_v = at.voltage_v + r->sums.residual_v / weight;
    float variance = square(e->rest_v) + square(e->ocv_soc * at.ocv_slope_v) + square(e->slow_share * at.slow_v);
    variance = square(at.error_factor) * (variance + square(e->fast_share) * r->sums.fast_v2 / weight);
    const float untrained_v = at.per_rate_v * greater(beyond(r->lags.rate[LAG_R2], m->sustained_range[0]),
                                                      beyond(r->lags.rate[LAG_DEEP], m->sustained_range[1]));
    variance += square(t->circuit_floor_v);
    variance += square(t->circuit_untrained_share * untrained_v) + square(t->circuit_roughness) * s->fused.roughness_v2;
    r->sigma_v = square_root(variance);
    r->white_v2 = square(t->circuit_white) * variance;
    r->white_v2 += (square(t->circuit_white_fast_share) * r->sums.fast_v2 + square(t->sensor_noise_v)) / weight;
    r->per_log_scale_v = r->sums.per_log_scale_v / weight;
    r->per_log_scale_v *= above_noise(r->per_log_scale_v / at.per_rate_v, NOISE_RATE);
    r->per_rate_v = at.per_rate_v;
    r->per_history_v = t->history_rate * at.per_history_v + at.unknown_hysteresis_v;
    r->slope_v = greater(at.ocv_slope_v, MIN_SLOPE_V);
    const float doubt_v2 =
        square(t->modal_untrained_share * untrained_v) + square(t->modal_roughness) * s->fused.roughness_v2;
    r->modal_sigma =
        square_root(square(r->modal_sigma) + square(t->modal_floor_soc) + doubt_v2 / square(greater(r->slope_v, 0.3f)));
}

static float lost_sigmas(const State *s, const Filter *f)
{
    const float *rates = s->reading.lags.rate, offset_rate = f->belief.offset_rate;
    const float loaded =
        above_noise(fabsf(rates[LAG_R2] - offset_rate) + fabsf(rates[LAG_DEEP] - offset_rate), 2.0f * NOISE_RATE);
    return RESTED_LOST_SIGMAS + loaded * (LOST_SIGMAS - RESTED_LOST_SIGMAS);
}

/* Count the period's charge, and let the slow errors age. */
SMALL void predict(const Model *m, const State *s, Work *work, Filter *f)
{
    const Tuning *t = &m->tuning;
    const Sums *sums = &s->reading.sums;
    const float gained_soc = sums->observables[1] * SECOND_H * s->count_scale;
    const float per_fade = gained_soc * above_noise(gained_soc / PERIOD_H - f->belief.offset_rate, NOISE_RATE);
    add_carrying(&f->mean[SOC], &f->soc_carry,
                 gained_soc * (1.0f + f->belief.fade) - PERIOD_H * f->mean[OFFSET] +
                     per_fade * (f->mean[FADE] - f->belief.fade));
    UPPER(f, SOC, FADE) += per_fade;
    UPPER(f, SOC, OFFSET) += per_fade * UPPER(f, FADE, OFFSET) - PERIOD_H;
    UPPER(f, SOC, START) += per_fade * UPPER(f, FADE, START) - PERIOD_H * UPPER(f, OFFSET, START);

    const float moved = sums->throughput_soc, aged = PERIOD_S / t->error_span_s;
    renew(f, work, POLARISATION, PERIOD_S / m->circuit.lag_time_s[LAG_R2]);
    renew(f, work, CIRCUIT_ERROR, aged + moved / t->circuit_span_soc);
    renew(f, work, MODAL_ERROR, aged + moved / t->modal_span_soc);
    renew(f, work, STEP_ERROR, aged + moved / t->circuit_span_soc);
    if (s->clock.turn == 0) {
        add_noise(f, work, RESISTANCE, 3.0f * square(t->resistance_per_root_cycle) * moved);
    }
    if (s->calibrated == 0) {
        if (s->clock.turn == 1) {
            add_noise(f, work, FADE, 3.0f * square(t->fade_per_root_cycle) * moved);
        } else if (s->clock.turn == 2) {
            add_noise(f, work, OFFSET, 3.0f * square(t->offset_per_root_hour) * PERIOD_H);
        }
        f->diagonal[SOC] +=
            square(t->count_per_root_cycle) * moved + square(t->count_per_root_hour) * PERIOD_H + sums->doubt_soc2;
        const float lost =
            greater(fabsf(f->surprise) - lost_sigmas(s, f), 0.0f) * s->reading.sigma_v / s->reading.slope_v;
        f->diagonal[SOC] += 0.01f * square(lesser(lost, 0.3f));
    }
}

/* Read the resistance from how the voltage answered steps in the current. */
SMALL void read_steps(const Model *m, const State *s, Work *work, Filter *f)
{
    const Reading *r = &s->reading;
    if (r->sums.step_square_v2 < 1e-9f) {
        return;
    }
    const float scale = 1.0f + r->reference.resistance, slow = m->tuning.resistance_slow * m->errors.resistance_share;
    float *row = clear_row(work);
    row[RESISTANCE] = 1.0f;
    row[STEP_ERROR] = slow;
    (void)observe(f, work, r->reference.resistance + scale * r->sums.step_product_v2 / r->sums.step_square_v2,
                  square(2.0f * slow) + square(m->tuning.step_noise_v) / r->sums.step_square_v2);
}

SMALL void read_modal(const Model *m, const State *s, Work *work, Filter *f)
{
    const Tuning *t = &m->tuning;
    const Reading *r = &s->reading;
    if (r->sums.weight < 0.5f) {
        return;
    }
    const float slope_v = r->slope_v + r->sigma_v / 0.05f;
    float *row = clear_row(work);
    row[SOC] = 1.0f;
    row[MODAL_ERROR] = t->modal_slow * r->modal_sigma;
    row[RESISTANCE] = t->modal_resistance_coupling * r->per_log_scale_v / ((1.0f + r->reference.resistance) * slope_v);
    row[OFFSET] = -r->per_rate_v / slope_v;
    (void)observe(f, work, r->modal_soc + row[RESISTANCE] * r->reference.resistance,
                  square(t->modal_white * r->modal_sigma));
}

/* Take the voltage, with the circuit linearised at `soc`, across the belief's own spread. */
SMALL void read_voltage(const Model *m, State *s, Work *work, Filter *f, float soc)
{
    const Tuning *t = &m->tuning;
    const Reading *r = &s->reading;
    const Belief *belief = &f->belief;
    Response at;
    if (r->sums.weight < 0.5f) {
        return;
    }
    soc = clamp(soc, m->soc_range[0] - 0.05f, m->soc_range[1] + 0.01f);
    const float reach = clamp(square_root(belief->variance), 0.003f, 0.2f);
    const float low_soc = greater(soc - reach, m->soc_range[0] - 0.06f);
    const float high_soc = lesser(soc + reach, m->soc_range[1] + 0.015f);
    respond_at_reading(m, s, belief, low_soc, &at);
    const float low_v = at.above_origin_v; /* the slope is a small difference, which needs these finer bits */
    respond_at_reading(m, s, belief, high_soc, &at);
    const float slope_v = (at.above_origin_v - low_v) / (high_soc - low_soc);
    const float chord_v = low_v + slope_v * (soc - low_soc);
    const float bent = lesser(10.0f * (reach / STRAIGHT_SOC - 1.0f), 1.0f);
    float bend_v = 0.0f;
    if (bent > 0.0f) {
        respond_at_reading(m, s, belief, soc, &at);
        bend_v = bent * (at.above_origin_v - chord_v);
    }
    const float centre_v = chord_v + bend_v, bend_v2 = square(3.0f * bend_v);

    float *row = clear_row(work);
    row[SOC] = greater(slope_v, 0.2f * MIN_SLOPE_V);
    row[POLARISATION] = t->circuit_polarisation * r->sigma_v;
    row[CIRCUIT_ERROR] = t->circuit_slow * r->sigma_v;
    row[HISTORY] = r->per_history_v;
    row[RESISTANCE] = r->per_log_scale_v / (1.0f + r->reference.resistance);
    row[OFFSET] = -r->per_rate_v;
    const float miss_v = (r->voltage_v - m->circuit.origin_v) - centre_v, variance = r->white_v2 + bend_v2;
    const float value =
        miss_v + row[SOC] * soc + row[RESISTANCE] * belief->resistance + row[OFFSET] * belief->offset_rate;
    const float expected_v = square_root(4.0f * square(r->sigma_v) + square(r->per_history_v) +
                                         square(row[SOC]) * belief->variance + bend_v2);
    const float sigmas = (miss_v + row[SOC] * (soc - soc_at_reading(s, f))) / expected_v;
    f->surprise += 0.05f * (clamp(sigmas, -10.0f, 10.0f) - f->surprise);
    const float unexplained_v2 = lesser(observe(f, work, value, variance), 25.0f * variance);
    f->roughness_v2 += t->roughness_gain * (unexplained_v2 - f->roughness_v2) + 1e-14f;
}

/* After a long gap or a fresh anchor, the errors of the readings keep a hundredth of those before. */
SMALL void lose_history(Work *work, Filter *f)
{
    renew(f, work, POLARISATION, 99.0f);
    renew(f, work, CIRCUIT_ERROR, 99.0f);
    renew(f, work, MODAL_ERROR, 99.0f);
    renew(f, work, HISTORY, 99.0f);
    f->surprise = 0.0f;
}

/* A charge has tapered off at the top voltage, so the cell is full whatever was counted. */
static void anchor_full(const State *s, Work *work, Filter *f, float soc)
{
    lose_history(work, f);
    const float full_soc = 1.0f - TAPER_H * s->reading.sums.observables[1] / PERIOD_S;
    f->diagonal[SOC] +=
        4.0f * greater(square(full_soc - soc) - 4.0f * (f->belief.variance + square(FULL_SIGMA_SOC)), 0.0f);
    clear_row(work)[SOC] = 1.0f;
    (void)observe(f, work, full_soc, square(FULL_SIGMA_SOC));
}

/* Weigh the hypotheses, and count on from the reading to now. */
SMALL void conclude(const Model *m, const State *s, Work *work, Filter *f)
{
    Belief *belief = &f->belief;
    if (s->reading.full != 0) {
        anchor_full(s, work, f, soc_at_reading(s, f));
    }
    f->mean[SOC] = clamp(f->mean[SOC], -0.5f, 1.5f);
    f->mean[RESISTANCE] = clamp(f->mean[RESISTANCE], RESISTANCE_RANGE_LOW, RESISTANCE_RANGE_HIGH);
    f->mean[FADE] = clamp(f->mean[FADE], FADE_RANGE_LOW, FADE_RANGE_HIGH);
    f->mean[OFFSET] = clamp(f->mean[OFFSET], -OFFSET_LIMIT_RATE, OFFSET_LIMIT_RATE);
    weigh(m, s, f);
    belief->resistance = clamp(belief->resistance, RESISTANCE_RANGE_LOW, RESISTANCE_RANGE_HIGH);
    belief->fade = clamp(belief->fade, FADE_RANGE_LOW, FADE_RANGE_HIGH);
    add(&belief->soc, counted(s, belief, s->sums.observables[1], (float)s->clock.phase));
}

static void widen(Filter *f, float variance)
{
    f->diagonal[SOC] += variance;
    f->belief.variance += variance;
}
