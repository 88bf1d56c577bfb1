/* ---- reading: one period's voltage as a reading: how it depends on each state, and how large each error is ---- */

#define MIN_SLOPE_V 0.04f
#define PLATEAU_SLOPE_V 0.2f
#define SURE_SOC 0.02f
#define FAR_SOC 0.15f
#define REACH_RANGE_SOC_LOW 0.005f
#define REACH_RANGE_SOC_HIGH 0.12f
#define CHORD_SHARE 0.29f
#define STEEP_SLOPE_V 2.4f
#define CURVE_SIGMAS 3.45f
#define UNSEEN_SIGMAS 10.0f
#define COLD_SIGMAS 2.0f
#define MOST_FAST_SHARE 0.375f
#define LIGHT_RATE 0.05f
#define CORRECTION_GAIN 0.08f
#define MODAL_MEMORY 0.97f

SHARED float mean_residual_v(const Reading *r) { return r->sums.residual_v / greater(r->sums.weight, 1e-6f); }

APART void answer_reading(const Model *m, State *s, float soc, Response *at)
{
    Reading *r = &s->reading;
    answer(m, s, &r->lags, &r->reference, soc, r->sums.observables[1] / PERIOD_S, at);
}

/* Set the lags' row for this SOC. Returns the share of the way down to the next. */
SMALL float place(const Circuit *c, Lags *lags, float soc)
{
    return clamp(locate(c->table_soc, c->rows, soc, &lags->row), 0.0f, 1.0f);
}

INLINE float table_at(const Circuit *c, const Lags *lags, int32_t layer, float down)
{
    return look_up(c, layer, lags->row, down, lags->column, clamp(lags->across, 0.0f, 1.0f));
}

/* dv/dz and dv/dbend, from a chord across the belief's own spread. The slope is a small difference, which needs the
 * finer bits of `above_origin_v`. */
SMALL void find_slope(const Model *m, State *s, float centre_v)
{
    Reading *r = &s->reading;
    const float soc = r->reference.soc.value;
    const float steepness = CHORD_SHARE + squared(STEEP_SLOPE_V / (r->row[SOC] + 0.01f));
    const float spread2 = lesser(r->reference.variance, steepness * variance_of(&s->filter, SOC));
    const float reach = clamp(square_root(spread2), REACH_RANGE_SOC_LOW, REACH_RANGE_SOC_HIGH);
    const float below = clamp(soc - m->soc_range[0] + 0.05f, REACH_RANGE_SOC_LOW, reach);
    const float above = clamp(m->soc_range[1] + 0.015f - soc, REACH_RANGE_SOC_LOW, reach);
    Response at;
    answer_reading(m, s, soc - below, &at);
    const float lower_v = greater((centre_v - at.above_origin_v) / below, MIN_SLOPE_V);
    answer_reading(m, s, soc + above, &at);
    const float upper_v = greater((at.above_origin_v - centre_v) / above, MIN_SLOPE_V);
    const float stretch = r->reference.bend * (bend_shape(soc + above) - bend_shape(soc - below)) / (above + below);
    r->row[SOC] = 2.0f * lower_v * upper_v / (lower_v + upper_v);
    const float apart_soc = r->modal_soc - soc, apart_soc2 = squared(apart_soc), variance = r->reference.variance;
    const float secant_v = greater(r->modal_miss_v * apart_soc / (apart_soc2 + 1e-6f), MIN_SLOPE_V);
    if (secant_v < r->row[SOC] && !is_plain(m)) {
        const float share = variance / (variance + squared(SURE_SOC)) * apart_soc2 / (apart_soc2 + squared(FAR_SOC));
        r->row[SOC] = between(r->row[SOC], secant_v, share / (1.0f + squared(squared(secant_v / PLATEAU_SLOPE_V))));
    }
    r->row[BEND] = r->row[SOC] * bend_shape(soc) / greater(1.0f + stretch, 0.3f);
    r->passing_v2 = squared(CURVE_SIGMAS * reach * (upper_v - lower_v));
}

/* dv/dT, from a chord towards the cold across the temperature's own spread. */
SMALL float per_degree_v(const Model *m, Cell *cell, const Response *at, float fast_v, float variance)
{
    const State *s = &cell->kept;
    const Reading *r = &s->reading;
    const float span_c = COLD_SIGMAS * square_root(variance) + 1.0f;
    Response cold;
    copy_lags(&r->lags, &cell->work.lags);
    set_temperature(&m->circuit, &cell->work.lags, s->temperature_c + r->reference.warmer_c - span_c);
    answer(m, s, &cell->work.lags, &r->reference, r->reference.soc.value, r->sums.observables[1] / PERIOD_S, &cold);
    const float slow_v = (at->above_origin_v - cold.above_origin_v) - (at->fast_v - cold.fast_v);
    return (slow_v + fast_v * (1.0f - cold.per_step_v / at->per_step_v)) / span_c;
}

/* The row for the cell's health and its conditions. Returns the part of the fast overpotential that is no noise. */
INLINE float fill_cell(const Model *m, Cell *cell, const Response *at, float slow_v, float variance_c2)
{
    Reading *r = &cell->kept.reading;
    const Lags *lags = &r->lags;
    const float measured_v = r->sums.fast_v / greater(r->sums.weight, 1e-6f);
    const float loaded = above_noise((fabsf(measured_v) + fabsf(slow_v)) / at->per_rate_v, LIGHT_RATE);
    const float fast_v = between(at->per_step_v * lags->rate[LAG_DEEP], measured_v, loaded);
    r->passing_v2 += squared(measured_v - fast_v);
    r->row[FAST] = loaded * measured_v / (1.0f + r->reference.fast);
    r->row[SLOW] = loaded * at->per_log_slow_v / (1.0f + r->reference.slow);
    r->row[TEMPERATURE] = per_degree_v(m, cell, at, fast_v, variance_c2);
    const float unseen_soc =
        lags->diffusion[0] * lags->unknown[LAG_NEAR] + lags->diffusion[1] * lags->unknown[LAG_DEEP];
    r->row[HISTORY] = at->per_history_v + r->row[SOC] * unseen_soc;
    r->row[BIAS] = 1.0f;
    r->row[OFFSET] = -at->per_rate_v;
    return fast_v;
}

INLINE void fill_rest_errors(const Model *m, State *s, const Response *at, float down)
{
    const Tuning *t = &m->tuning;
    Reading *r = &s->reading;
    const Lags *lags = &r->lags;
    const float hysteresis = hysteresis_of(lags), discharged_v = table_at(&m->circuit, lags, DISCHARGED_ERROR, down);
    const float known_v =
        between(discharged_v, table_at(&m->circuit, lags, CHARGED_ERROR, down), 0.5f * (1.0f + hysteresis));
    const float shift_soc2 = squares(m->errors.ocv_soc, t->aged_ocv_soc * age_of(s, &r->reference),
                                     squared(beyond(r->reference.soc.value, m->soc_range)));
    r->row[OCV_ERROR] = square_root(squared(known_v) + shift_soc2 * squared(at->ocv_slope_v));
    const float unknown = 0.5f * (lags->hysteresis_high.value - lags->hysteresis_low.value);
    const float mixed = lesser(squared(s->filter.direction - hysteresis), 1.0f);
    r->row[HYSTERESIS_ERROR] = at->hysteresis_v * (unknown + t->hysteresis_share * (0.7f + mixed));
}

/* Returns the part of the error that is owed to a load beyond the trained ones. */
INLINE float fill_load_errors(const Model *m, State *s, const Response *at, float down, float fast_v, float slow_v)
{
    const Tuning *t = &m->tuning;
    const bms_soc_errors_t *e = &m->errors;
    Reading *r = &s->reading;
    const Lags *lags = &r->lags;
    const Belief *reference = &r->reference;
    const float factor = t->miss_factor * table_at(&m->circuit, lags, ERROR_FACTOR, down);
    float excess = beyond(lags->rate[LAG_R2], m->sustained_range[0]);
    float share2 =
        squares(factor * e->fast_share, t->open_factor * e->step_share, squared(t->untrained_share * excess));
    if (s->doubts.blind_periods != 0) {
        share2 += squared(t->no_probe_share);
    }
    r->fast_share = clamp(square_root(share2), 0.0f, MOST_FAST_SHARE);
    r->row[FAST_ERROR] = r->fast_share * fast_v;

    const float untrained_c = beyond(s->temperature_c + reference->warmer_c, m->temperature_range_c);
    const float changed = t->changed_share * reference->fast / (1.0f + 0.5f * reference->fast);
    r->row[SLOW_ERROR] =
        slow_v * square_root(squares(factor * e->slow_share, t->untrained_share_per_c * untrained_c, squared(changed)));

    const float known_rate = between(e->known_rate[0], e->known_rate[1], 0.5f * (1.0f + hysteresis_of(lags)));
    const float open_rate =
        t->open_factor * e->steady_share * (recall(lags, LAG_R2, 0.0f, reference->history) - known_rate);
    excess += beyond(lags->rate[LAG_DEEP], m->sustained_range[1]);
    const float untrained_v = at->per_rate_v * t->untrained_share * 0.5f * excess;
    r->row[STEADY_ERROR] = at->per_rate_v * open_rate + untrained_v;
    return untrained_v;
}

/* Follow what the local operators make of the voltage, less what the circuit does for the same nominal cell. */
INLINE void compare_operators(const Model *m, State *s)
{
    Reading *r = &s->reading;
    const Belief *reference = &r->reference;
    float circuit_v = mean_residual_v(r) + r->row[FAST] * reference->fast + r->row[SLOW] * reference->slow +
                      r->row[OFFSET] * reference->offset_rate;
    if (s->doubts.blind_periods == 0) {
        circuit_v += r->row[TEMPERATURE] * reference->warmer_c;
    }
    const float bounded_v = clamp(r->modal_miss_v - circuit_v, -2.0f * r->error_v, 2.0f * r->error_v);
    s->filter.correction_v = between(s->filter.correction_v, bounded_v * (float)s->filled / WINDOW, CORRECTION_GAIN);
    r->passing_v2 += squared(m->tuning.modal_doubt * s->filter.correction_v);
}

SMALL void prepare_reading(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    const Tuning *t = &m->tuning;
    Reading *r = &s->reading;
    const Belief *reference = &r->reference;
    const float *row = r->row, soc = reference->soc.value;
    Response at;
    answer_reading(m, s, soc, &at);
    find_slope(m, s, at.above_origin_v);
    r->surface_soc = soc + at.lead_soc;
    const float down = place(&m->circuit, &r->lags, soc), slow_v = at.slow_v + row[SOC] * at.lead_soc;
    const float variance_c2 = variance_of(&s->filter, TEMPERATURE);
    const float fast_v = fill_cell(m, cell, &at, slow_v, variance_c2);
    fill_rest_errors(m, s, &at, down);
    const float untrained_v = fill_load_errors(m, s, &at, down, fast_v, slow_v);

    const float load_v2 = squares(row[FAST_ERROR], row[SLOW_ERROR], squared(row[STEADY_ERROR]));
    const float scatter_v2 =
        greater(r->sums.residual_v2 / greater(r->sums.weight, 1e-6f) - squared(mean_residual_v(r)), 0.0f);
    const float roughness_v2 = s->filter.roughness_v2;
    const float unseen_v = UNSEEN_SIGMAS * beyond(at.voltage_v, m->voltage_range_v);
    r->passing_v2 = squares(t->passing_v, 1.5f * row[OCV_ERROR], r->passing_v2 + scatter_v2);
    r->passing_v2 += multiply_add(unseen_v, unseen_v, load_v2 + 4.0f * roughness_v2);

    float variance = multiply_add(2.0f, squared(row[OCV_ERROR]) + 2.0f * load_v2, 0.2f * roughness_v2);
    variance = multiply_add(squared(row[HISTORY]), variance_of(&s->filter, HISTORY), variance);
    variance = multiply_add(squared(row[TEMPERATURE]), variance_c2, variance);
    r->error_v = square_root(squares(row[HYSTERESIS_ERROR], t->voltage_bias_v, variance));

    const float strange_v = fabsf(row[FAST] * reference->fast) + fabsf(row[SLOW] * reference->slow) +
                            fabsf(row[OFFSET] * reference->offset_rate) + fabsf(untrained_v) +
                            0.7f * fabsf(at.hysteresis_v) + row[SOC] * fabsf(reference->bend) +
                            2.0f * square_root(scatter_v2);
    r->modal_error_v = greater(strange_v, MODAL_MEMORY * r->modal_error_v) + 1e-9f;
    if (!is_plain(m) && r->sums.weight >= 0.5f) {
        compare_operators(m, s);
    }
}
