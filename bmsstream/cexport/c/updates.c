/* ---- updates: reading steps in the current, the voltage, the load before a start, a tapering charge ---- */

#define STEP_NOISE_V 0.01f
#define DOUBTFUL_SOC 0.07f
#define BLIND_DOUBTFUL_SOC 0.015f
#define OVERRULING_RATE 0.2f
#define HISTORY_PERIODS 24
#define STALE_SIGMAS 15.0f
#define INTERPOLATED_SHARE 0.7f
#define ROUGHNESS_GAIN 0.03f
#define SURPRISE_GAIN 0.05f
#define DRIFT_GAIN 0.05f
#define LOST_SIGMAS 4.0f
#define RESTED_LOST_SIGMAS 2.0f
#define FULL_SIGMA_SOC 0.004f
#define TAPER_SHARE 0.4f
#define TAPER_SIGMA_H 0.06f

/* The logarithm of the resistance that a step meets, but for a constant. */
SMALL float log_fast(const Circuit *c, Lags *lags, float soc, float across)
{
    const float down = place(c, lags, soc), log_r0 = look_up(c, LOG_R0, lags->row, down, lags->column, across);
    return between(log_r0, look_up(c, LOG_R1, lags->row, down, lags->column, across), 0.3f);
}

SHARED_SMALL float log_fast_per_c(const Circuit *c, Lags *lags, float soc)
{
    return (log_fast(c, lags, soc, 1.0f) - log_fast(c, lags, soc, 0.0f)) / c->temperature_step_c;
}

/* A resistance that is far from the model's frees the temperature, and if it is too high, that of a contact too. */
INLINE void free_resistance(const Model *m, Cell *cell, float log_ratio, float variance, float per_c)
{
    State *s = &cell->kept;
    float unusual = fabsf(log_ratio) - m->tuning.resistance_share - 2.0f * square_root(variance);
    if (s->doubts.blind_periods > BLIND_PERIODS) {
        unusual -= 2.0f * fabsf(per_c) * m->tuning.no_probe_c;
    }
    const float freed = lesser(squared(greater(unusual, 0.0f)) - s->filter.granted, 0.0625f);
    if (freed > 0.0f) {
        s->filter.granted += freed;
        add_noise(cell, TEMPERATURE, freed / (squared(per_c) + 1e-4f));
        if (log_ratio > 0.0f) {
            add_noise(cell, FAST, freed);
        }
    }
}

/* log(seen / expected) = dfast / (1 + fast) + dlog R/dT dT + error */
SMALL void read_steps(const Model *m, Cell *cell)
{
    const Circuit *c = &m->circuit;
    Reading *r = &cell->kept.reading;
    const Sums *sums = &r->sums;
    const Belief *reference = &r->reference;
    const Filter *f = &cell->kept.filter;
    if (sums->step_square_v2 < 1e-8f || (f->periods > WINDOW && (f->turn & 1) == 0)) {
        return;
    }
    const float excess = sums->step_product_v2 / sums->step_square_v2, bounded = greater(excess, -0.8f);
    const float unexplained_v2 = greater(sums->step_residual_v2 - excess * sums->step_product_v2, 0.0f);
    const float variance =
        squared(2.0f * r->fast_share) + (squared(STEP_NOISE_V) + unexplained_v2) / sums->step_square_v2 +
        squared(0.1f * greater(r->row[SOC] - 1.5f, 0.0f));
    const float middle_soc = c->table_soc[c->rows / 2], across = clamp(r->lags.across, 0.0f, 1.0f);
    float value = bounded / (1.0f + 0.5f * bounded);
    if (r->surface_soc < middle_soc) {
        const float rise = log_fast(c, &r->lags, r->surface_soc, across) - log_fast(c, &r->lags, middle_soc, across);
        const float doubtful_soc2 =
            cell->kept.doubts.blind_periods != 0 ? squared(BLIND_DOUBTFUL_SOC) : squared(DOUBTFUL_SOC);
        value += rise * reference->variance / (reference->variance + doubtful_soc2);
    }
    const float per_fast = 1.0f / (1.0f + reference->fast), per_c = log_fast_per_c(c, &r->lags, reference->soc.value);
    value += per_fast * reference->fast + per_c * reference->warmer_c;
    free_resistance(m, cell, value, variance, per_c);
    float *row = clear_row(cell);
    row[FAST] = per_fast;
    row[TEMPERATURE] = per_c;
    row[FAST_ERROR] = r->fast_share;
    (void)observe(cell, value, 0.0f, variance);
}

/* A voltage error beyond all the others frees the SOC: at once after a gap, and else if it lasts. */
INLINE void notice_lost_count(State *s)
{
    const Reading *r = &s->reading;
    Filter *f = &s->filter;
    const float slope_v = r->row[SOC], *rates = r->lags.rate, offset_rate = r->reference.offset_rate;
    const float expected_v = square_root(squared(r->error_v) + squared(slope_v) * r->reference.variance);
    const float sigmas = (mean_residual_v(r) + slope_v * (r->reference.soc.value - soc_at_reading(s))) / expected_v;
    f->surprise = between(f->surprise, clamp(sigmas, -10.0f, 10.0f), SURPRISE_GAIN);
    const float loaded =
        above_noise(fabsf(rates[LAG_R2] - offset_rate) + fabsf(rates[LAG_DEEP] - offset_rate), 2.0f * NOISE_RATE);
    float excess = 0.0f;
    if (s->calibrated == 0) {
        excess = 0.1f * (fabsf(f->surprise) - between(RESTED_LOST_SIGMAS, LOST_SIGMAS, loaded));
    }
    if (s->doubts.unchecked_soc2 > 0.0f) {
        excess = greater(excess, 2.0f * (fabsf(sigmas) - 3.0f));
    }
    f->diagonal[SOC] += squared(clamp(excess * expected_v / slope_v, 0.0f, START_SIGMA_SOC));
}

/* Readings that keep moving the start one way show that the first ones were linearised in the wrong place. */
INLINE void doubt_start(const Model *m, State *s, float moved_soc)
{
    Filter *f = &s->filter;
    const float share = s->doubts.blind_periods != 0 ? m->tuning.no_probe_drift_share : m->tuning.drift_share;
    f->drift_soc = between(f->drift_soc, moved_soc, DRIFT_GAIN);
    const float grown = share * fabsf(f->drift_soc) * square_root(f->diagonal[START]);
    f->diagonal[START] = clamp(f->diagonal[START] + grown, 0.0f, squared(START_SIGMA_SOC));
}

/* residual = row (x - reference) + passing error */
INLINE void read_voltage(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    Filter *f = &s->filter;
    const Reading *r = &s->reading;
    const Belief *reference = &r->reference;
    const float *row = r->row, *mean = f->mean[EKF];
    if (r->sums.weight < 0.5f) {
        return;
    }
    notice_lost_count(s);
    copy_memory(clear_row(cell), row, sizeof r->row);
    const float value = mean_residual_v(r) + row[TEMPERATURE] * reference->warmer_c + row[FAST] * reference->fast +
                        row[SLOW] * reference->slow + row[HISTORY] * reference->history + row[BEND] * reference->bend +
                        row[OFFSET] * reference->offset_rate + row[SOC] * reference->soc.value;
    const float stale_v =
        row[TEMPERATURE] * (mean[TEMPERATURE] - reference->warmer_c) + row[FAST] * (mean[FAST] - reference->fast);
    const float periods =
        1.0f + INTERPOLATED_SHARE / (PERIOD_S * PERIOD_S) * (r->sums.seconds - PERIOD_S) * r->sums.weight;
    const float variance = r->passing_v2 / periods + squared(STALE_SIGMAS * stale_v), start_soc = mean[START];
    const float unexplained_v2 = observe(cell, value, m->tuning.modal_share * f->correction_v, variance);
    doubt_start(m, s, mean[START] - start_soc);
    f->roughness_v2 = between(f->roughness_v2, lesser(unexplained_v2, 25.0f * r->passing_v2), ROUGHNESS_GAIN) + 1e-14f;
}

APART void read_state(Cell *cell, int32_t state, float value, float variance)
{
    clear_row(cell)[state] = 1.0f;
    (void)observe(cell, value, 0.0f, variance);
}

/* A cell that is met under load was probably under much the same load before. Its hysteresis lies on that side. */
INLINE void read_history(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    const Lags *lags = &s->reading.lags;
    const int32_t periods = s->filter.periods;
    if (periods < 1 || periods > HISTORY_PERIODS || !is_between(lags->unknown[LAG_DEEP], 0.4f, 1.0f)) {
        return;
    }
    const float rate = lags->rate[LAG_DEEP] / (1.0f - lags->unknown[LAG_DEEP]);
    const float telling_rate = isnan(s->initial_soc) ? NOISE_RATE : OVERRULING_RATE;
    const float settled =
        m->tuning.history_hysteresis / HISTORY_PERIODS * squared(rate) / (squared(rate) + squared(telling_rate));
    const float move = settled * (s->lags.hysteresis_high.value - s->lags.hysteresis_low.value);
    add(rate > 0.0f ? &s->lags.hysteresis_low : &s->lags.hysteresis_high, rate > 0.0f ? move : -move);
    const float start_soc = clamp(s->belief.soc.value - rate * (float)periods * PERIOD_H, 0.0f, 1.0f);
    const float span_h = m->circuit.lag_time_s[LAG_DEEP] * SECOND_H;
    const float parts = HISTORY_PERIODS * (HISTORY_PERIODS + 1) / 2.0f / (float)periods;
    read_state(cell, HISTORY, clamp(rate, (start_soc - 1.0f) / span_h, start_soc / span_h),
               parts * squared(m->tuning.history_rate));
}

/* Take a reading of SOC itself. If the count cannot be reconciled with it, the count gives way. */
SMALL void read_soc(Cell *cell, float soc, float variance)
{
    State *s = &cell->kept;
    const float excess = squared(soc - soc_at_reading(s)) - 4.0f * (s->belief.variance + variance);
    s->filter.diagonal[SOC] += 4.0f * greater(excess, 0.0f);
    read_state(cell, SOC, soc, variance);
}

/* A current that falls away at the top voltage shows the charge still to come, whatever was counted.
 * 1 - z = tau (rate - the rate at which a charger stops) */
INLINE void read_taper(Cell *cell)
{
    const State *s = &cell->kept;
    const float taper_h = s->reading.taper_h;
    const float rate = (s->monitor.taper_rate - STOPPING_RATE) * soc_per_charge(s, &s->belief);
    lose_history(cell);
    read_soc(cell, 1.0f - taper_h * rate, squared(FULL_SIGMA_SOC + rate * (TAPER_SHARE * taper_h + TAPER_SIGMA_H)));
}
