/* ---- questions: the public calls, which check their arguments ---- */

#define LONGEST_HORIZON_S 86400.0f
#define MOST_SIGMAS 10.0f

/* Put `bounds` in one cell's units. Returns whether they can be used. */
SHARED_SMALL bool pose(const Model *m, const bms_soc_bounds_t *bounds, Question *q)
{
    const float trained_v[2] = {m->voltage_range_v[0], top_voltage_v(m)};
    copy_memory(q, bounds, sizeof *bounds); /* a question begins with the same members */
    for (int32_t side = 0; side < 2; side++) {
        q->limit_v[side] = isnan(q->limit_v[side]) ? trained_v[side] : q->limit_v[side] / m->series;
        q->most_rate[side] = least(MOST_RATE, fabsf(q->most_rate[side]) / m->capacity_ah);
    }
    const uint32_t low = bits_of(q->limit_v[0]), high = bits_of(q->limit_v[1]);
    return bits_of(m->limits.possible_v[0]) <= low && low < high && high <= bits_of(m->limits.possible_v[1]) &&
           is_up_to(q->horizon_s, LONGEST_HORIZON_S) && is_up_to(q->sigmas, MOST_SIGMAS);
}

SHARED_SMALL void bms_soc_gauge_follow(bms_soc_gauge_t *gauge, const bms_soc_state_t *state)
{
    follow(state->model, &state->kept, gauge, state->kept.clock.step_s);
}

SHARED_SMALL bms_soc_status_t bms_soc_limits(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                             const bms_soc_bounds_t *bounds, bms_soc_limits_t *answered)
{
    Question q;
    clear_words(answered, sizeof *answered);
    if (!pose(state->model, bounds, &q)) {
        return BMS_SOC_BAD_OPTION;
    }
    limits(state->model, &state->kept, gauge, &q, answered);
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_forecast(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                               const bms_soc_bounds_t *bounds, float current_a, float power_w,
                                               bms_soc_forecast_t *answered)
{
    Question q;
    clear_words(answered, sizeof *answered);
    if (!pose(state->model, bounds, &q) || !is_one_load(current_a, power_w)) {
        return BMS_SOC_BAD_OPTION;
    }
    (void)look_to_end(state->model, &state->kept, gauge, &q, current_a, power_w, answered);
    return BMS_SOC_OK;
}

SHARED_SMALL bms_soc_status_t bms_soc_display(bms_soc_gauge_t *gauge, const bms_soc_state_t *state,
                                              const bms_soc_bounds_t *bounds, float *soc)
{
    const Model *m = state->model;
    Question q;
    bms_soc_forecast_t left;
    *soc = 0.0f;
    if (!pose(m, bounds, &q)) {
        return BMS_SOC_BAD_OPTION;
    }
    const float room_soc = look_to_end(m, &state->kept, gauge, &q, 0.0f, 0.0f, &left);
    *soc = show(gauge, state->kept.voltage_v, q.limit_v[0], left.usable_soc, left.charge_ah / m->capacity_ah, room_soc);
    return BMS_SOC_OK;
}

SHARED_SMALL void bms_soc_health(const bms_soc_gauge_t *gauge, const bms_soc_state_t *state, bms_soc_health_t *answered)
{
    health(state->model, &state->kept, gauge, answered);
}
