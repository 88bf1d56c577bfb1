/* ---- turns: a string's step: the mean cell takes the sample, and then a few cells take their turns ---- */

#define LAP_S 14.0f
#define LONG_STEP_S 4.5f
#define STRING_WORK_S 4
#define MOST_TURNS 12
#define ROOM_TURNS 21
#define TURNS_PER_S 4
#define CELLS_PER_TURN 32
#define MOST_BOUNDED_CELLS 96
#define BATCH_TURNS 8
#define OWED_SLACK 0.0123f
#define MOST_LAPS 14
#define SETTLING_SHARE 0.5f
#define CENTRING_SHARE 0.02f
#define MOST_WARMER_C 25.0f
#define MOST_BALANCING_RATE 2.0f
#define FLOOR_SOC 0.002f
#define WEAK_FADE 0.05f
#define WEAK_RESISTANCE 0.3f
#define LEAKING_RATE 5e-5f
#define NAMING_SIGMAS 3.0f

SMALL void pass_time(String *g, float seconds)
{
    const State *s = &g->mean.kept;
    if (seconds > 0.0f) {
        g->since_soc += counted(s, &s->belief, s->rate * seconds, seconds);
        g->since_h += seconds * SECOND_H;
    }
}

INLINE float balancing_rate(const Model *m, const float *balancing_a, size_t k)
{
    const float rate = balancing_a != NULL ? balancing_a[k] / m->capacity_ah : 0.0f;
    return fabsf(rate) < MOST_BALANCING_RATE ? rate : 0.0f;
}

/* No call goes on past the end of a lap. */
APART void take_turns(const Model *m, String *g, const float *temperatures_c, size_t groups, const float *balancing_a,
                      float usual_rate, size_t turns)
{
    const State *s = &g->mean.kept;
    Lags *lags = &g->mean.work.lags;
    const float mean_c = s->temperature_c + s->belief.warmer_c;
    float set_c = 0.0f;
    Response usual;
    copy_lags(&s->lags, lags);
    set_temperature(&m->circuit, lags, mean_c);
    answer(m, s, lags, &s->belief, s->belief.soc.value, s->rate, &usual);
    for (size_t k = g->turn; k < g->turn + turns; k++) {
        float warmer_c = 0.0f;
        if (groups > 1u && m->uses_temperature != 0) {
            warmer_c = temperatures_c[(uint32_t)k * groups / g->cells] - s->temperature_c;
            warmer_c = fabsf(warmer_c) < MOST_WARMER_C ? warmer_c : 0.0f;
        }
        if (warmer_c != set_c) {
            set_temperature(&m->circuit, lags, mean_c + warmer_c);
            set_c = warmer_c;
        }
        Delta *d = &g->deltas[k];
        UNROLLED
        for (int32_t j = 0; j < DELTAS; j++) {
            d->mean[j] -= g->common[j];
        }
        predict_delta(d, g->lap_soc, g->lap_h);
        read_delta(m, g, d, lags, &usual, balancing_rate(m, balancing_a, k) - usual_rate);
        UNROLLED
        for (int32_t j = 0; j < DELTAS; j++) {
            g->total[j] += d->mean[j];
        }
    }
    g->turn += turns;
    if (g->turn == g->cells) {
        for (int32_t j = 0; j < DELTAS; j++) {
            g->common[j] = g->total[j] / (float)g->cells;
            g->total[j] = 0.0f;
        }
        g->common[DELTA_SOC] *= CENTRING_SHARE;
        follow_misfit(g, &usual);
        if (g->readings != 0 && s->doubts.repeats == 0) {
            add(&g->voltage_v, SETTLING_SHARE * g->miss_v / (float)g->readings);
        }
        g->lap_soc = g->since_soc;
        g->lap_h = g->since_h;
        g->laps += g->laps < MOST_LAPS ? 1 : 0;
        g->since_soc = g->since_h = g->miss_v = 0.0f;
        g->readings = 0;
        g->turn = 0u;
    }
}

INLINE void take_string(const Model *m, String *g, uint32_t tick_ms, float current_a, const float *voltages_v,
                        const float *temperatures_c, size_t groups, const float *balancing_a,
                        bms_soc_estimate_t *estimate)
{
    const State *s = &g->mean.kept;
    const Clock *clock = &s->clock;
    const float cells = (float)g->cells;
    float usual_rate = 0.0f, dt_s = GAP_S;
    for (size_t k = 0u; balancing_a != NULL && k < g->cells; k++) {
        usual_rate += balancing_rate(m, balancing_a, k);
    }
    usual_rate /= cells;
    current_a += usual_rate * m->capacity_ah;
    if (clock->link_lost >= ASLEEP) {
        pass_time(g, clock->step_s);
    }
    const int32_t phase = clock->phase;
    int32_t work_s = clock->strays != 0 || (clock->link_lost > 0 && clock->link_lost < ASLEEP) ? BRIDGE_WORK_S : 0;
    if (clock->link_lost == 0 && clock->started != 0) {
        const uint32_t ahead_ms = tick_ms - clock->last_ms, behind_ms = clock->last_ms - tick_ms;
        dt_s = lesser((float)(ahead_ms < behind_ms ? ahead_ms : behind_ms) / SECOND_MS, GAP_S);
    }
    const float step_v = s->last.per_step_v * (current_a / m->capacity_ah - s->rate);
    const int32_t passes = fabsf(current_a) < 1e9f ? sense(m, g, voltages_v, dt_s, step_v) : 0;
    g->mean.reserved_s = STRING_WORK_S;
    bms_soc_step(&g->mean, tick_ms, current_a, passes != 0 ? g->voltage_v.value * m->series : (float)BMS_SOC_UNKNOWN,
                 mean_temperature(temperatures_c, groups), estimate);
    work_s += (clock->phase - phase + PERIOD_S) % PERIOD_S + passes - 1 + (is_plain(m) ? PLAIN_WORK_S : 0);

    pass_time(g, clock->step_s);
    const float soc_per_rate = clock->step_s * SECOND_H * soc_per_charge(s, &s->belief);
    for (size_t k = 0u; balancing_a != NULL && k < g->cells; k++) {
        g->deltas[k].mean[DELTA_SOC] += (balancing_rate(m, balancing_a, k) - usual_rate) * soc_per_rate;
    }
    if ((estimate->flags & BMS_SOC_GAP) != 0u) {
        g->laps = 0;
    }
    const float laps_due = clock->step_s > LONG_STEP_S ? 2.0f : g->laps != 0 ? clock->step_s / LAP_S : 1.0f;
    g->owed = lesser(g->owed + cells * laps_due, g->laps != 0 ? 2.0f * cells : cells);
    const int32_t sensing = clamp_index((int32_t)g->cells, 0, MOST_BOUNDED_CELLS) / CELLS_PER_TURN;
    const int32_t room = clamp_index(ROOM_TURNS - TURNS_PER_S * work_s - sensing, 0, MOST_TURNS);
    const float most = lesser((float)room, (float)(g->cells - g->turn));
    const size_t turns = (size_t)lesser(g->owed + OWED_SLACK, most);
    const uint32_t doubts = BMS_SOC_REJECTED | BMS_SOC_BAD_CURRENT | BMS_SOC_BAD_VOLTAGE | BMS_SOC_FROZEN;
    const bool is_sound = (estimate->flags & doubts) == 0u && clock->strays == 0;
    if (turns > 0u && (float)turns >= lesser(BATCH_TURNS, most) && is_sound) {
        g->owed -= (float)turns;
        take_turns(m, g, temperatures_c, groups, balancing_a, usual_rate, turns);
    }
}

APART float delta_now(const String *g, size_t k)
{
    const float behind = k >= g->turn ? 1.0f : 0.0f;
    return drifted(&g->deltas[k], g->since_soc + behind * g->lap_soc, g->since_h + behind * g->lap_h);
}

INLINE uint32_t suspicion(const Delta *d)
{
    static const float least[DELTAS] = {0.0f, WEAK_RESISTANCE, WEAK_FADE, LEAKING_RATE};
    uint32_t found = 0u;
    for (int32_t state = DELTA_RESISTANCE; state < DELTAS; state++) {
        const float excess = d->mean[state] - least[state];
        if (excess > 0.0f && squared(excess) > squared(NAMING_SIGMAS) * delta_variance(d, state)) {
            found |= state == DELTA_LEAK ? BMS_SOC_CELL_LEAKING : BMS_SOC_CELL_WEAK;
        }
    }
    return found;
}

/* Turn a state of the mean cell into one of this cell, as far as the gauge reads it. */
INLINE void select_cell(const String *g, size_t k, State *s)
{
    const Delta *d = &g->deltas[k];
    const float apart_soc = delta_now(g, k);
    s->belief.soc.value += apart_soc;
    s->belief.variance += delta_variance(d, DELTA_SOC);
    s->belief.fade = (1.0f + s->belief.fade) * (1.0f + d->mean[DELTA_FADE]) - 1.0f;
    s->belief.fast = (1.0f + s->belief.fast) * (1.0f + d->mean[DELTA_RESISTANCE]) - 1.0f;
    s->reading.lowest_soc += apart_soc;
    s->reading.highest_soc += apart_soc;
    s->voltage_v += d->voltage_v - g->voltage_v.value;
}

SMALL float mean_soc(const State *s)
{
    return s->belief.soc.value + counted(s, &s->belief, s->second_rate.value, (float)s->clock.second_ms / SECOND_MS);
}

SMALL float cell_sigma(const Delta *d, float mean_sigma)
{
    return lesser(square_root(squared(mean_sigma) + delta_variance(d, DELTA_SOC) + squared(FLOOR_SOC)), 0.5f);
}
