/* ---- estimator: the public calls for one cell ---- */

#define CAPACITY_RANGE_AH_LOW 1e-6f
#define CAPACITY_RANGE_AH_HIGH 1e6f

INLINE bool are_usable(const bms_soc_options_t *options)
{
    return (isnan(options->initial_soc) || is_within(options->initial_soc, 0.0f, 1.0f)) &&
           (isnan(options->temperature_c) || is_possible_temperature(options->temperature_c)) &&
           (isnan(options->capacity_ah) ||
            is_within(options->capacity_ah, CAPACITY_RANGE_AH_LOW, CAPACITY_RANGE_AH_HIGH));
}

/* What is reported if the first samples are rejected. */
INLINE void guess_start(const Circuit *c, State *s)
{
    const float soc = isnan(s->initial_soc) ? 0.5f : s->initial_soc;
    const float along = locate(c->ocv_soc, c->knots, soc, &s->lags.knot);
    const int32_t knot = s->lags.knot;
    s->soc_modal = s->soc_coulomb.value = s->belief.soc.value = soc;
    s->belief.variance = squared(START_SIGMA_SOC);
    copy_belief(&s->belief, &s->ekf);
    s->voltage_model_v = c->origin_v + between(c->ocv_v[knot], c->ocv_v[knot + 1], clamp(along, 0.0f, 1.0f));
}

SHARED_SMALL bms_soc_status_t bms_soc_init(bms_soc_state_t *state, const bms_soc_model_t *model,
                                           const bms_soc_options_t *options)
{
    static const bms_soc_options_t defaults = BMS_SOC_DEFAULT_OPTIONS;
    const bms_soc_options_t *chosen = options != NULL ? options : &defaults;
    State *s = &state->kept;
    if (model->ring_size * model->channels > BMS_SOC_RING_FLOATS || (model->plain != 0) != is_plain(model)) {
        return BMS_SOC_NO_ROOM;
    }
    if (!are_usable(chosen)) {
        return BMS_SOC_BAD_OPTION;
    }
    clear_words(state, sizeof *state);
    state->model = model;
    s->initial_soc = chosen->initial_soc;
    s->count_scale = isnan(chosen->capacity_ah) ? 1.0f : model->capacity_ah / chosen->capacity_ah;
    s->nominal_ah = model->capacity_ah;
    s->calibrated = chosen->calibrated ? 1 : 0;
    s->temperature_c = model->uses_temperature != 0 && !isnan(chosen->temperature_c) ? chosen->temperature_c
                                                                                     : model->default_temperature_c;
    s->stated_temperature = isnan(chosen->temperature_c) ? 0 : 1;
    s->doubts.blind_periods = model->uses_temperature != 0 && s->stated_temperature == 0 ? BLIND_PERIODS + 1 : 0;
    s->doubts.resolution_v = COARSE_V;
    guess_start(&model->circuit, s);
    return BMS_SOC_OK;
}

void bms_soc_step(bms_soc_state_t *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                  bms_soc_estimate_t *estimate)
{
    const uint32_t flags = take_sample(state->model, state, tick_ms, current_a, voltage_v, temperature_c);
    state->reserved_s = 0;
    report(state->model, &state->kept, flags, estimate);
}

void bms_soc_mark_gap(bms_soc_state_t *state)
{
    refuse_unsafe_math();
    state->kept.clock.link_lost = 1;
}

uint32_t bms_soc_model_id(const bms_soc_model_t *model) { return model->identity; }
