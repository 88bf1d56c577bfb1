/* ---- sensing: from the cells' voltages to one for the mean cell, which no broken sense wire can move ---- */

#define BELOW_RANGE_V 0.8f
#define ABOVE_RANGE_V 0.35f
#define APART_V 0.06f
#define APART_V_PER_S 0.006f
#define APART_SHARE 0.7f
#define MOST_APART_V 1.0f
#define MOST_PASSES 3

INLINE bool is_reading(const Model *m, float voltage_v)
{
    return is_between(voltage_v, m->voltage_range_v[0] - BELOW_RANGE_V, m->voltage_range_v[1] + ABOVE_RANGE_V);
}

/* Of those that are on no rail; the first if there is none. */
INLINE float mean_temperature(const float *temperatures_c, size_t groups)
{
    float total = 0.0f, count = 0.0f;
    for (size_t k = 0u; k < groups; k++) {
        if (is_between(temperatures_c[k], RAIL_C_LOW, RAIL_C_HIGH)) {
            total += temperatures_c[k];
            count += 1.0f;
        }
    }
    return count > 0.0f ? total / count : groups > 0u ? temperatures_c[0] : (float)BMS_SOC_UNKNOWN;
}

/* Take the voltages, and doubt those that leap away from the rest. Returns the passes, or 0 if none is left. */
QUICK int32_t sense(const Model *m, String *g, const float *voltages_v, float dt_s, float expected_v)
{
    const float scale = 1.0f / m->series;
    Delta *const deltas = g->deltas;
    const size_t cells = g->cells;
    float change_v = 0.0f, allowed_v = 0.0f, least_v = -1e9f, most_v = 1e9f;
    size_t count = 0u;
    int32_t passes = 0;
    while (passes < MOST_PASSES) {
        passes++;
        float total_v = 0.0f, low_v = 1e9f, high_v = -1e9f;
        count = 0u;
        for (size_t k = 0u; k < cells; k++) {
            const float voltage_v = voltages_v[k] * scale, step_v = voltage_v - deltas[k].voltage_v;
            if (deltas[k].doubted != 0) {
                continue;
            }
            /* Only a step beyond those so far can lie outside the limits. */
            const bool is_new = !is_within(step_v, low_v, high_v);
            if (!is_reading(m, voltage_v) || (is_new && !is_within(step_v, least_v, most_v))) {
                deltas[k].doubted = 1;
                continue;
            }
            total_v += step_v;
            count++;
            if (is_new) {
                low_v = lesser(low_v, step_v);
                high_v = greater(high_v, step_v);
            }
        }
        if (count == 0u) {
            break;
        }
        change_v = total_v / (float)count;
        const float centre_v = g->voltage_v.value == 0.0f ? change_v : (total_v + expected_v) / (float)(count + 1u);
        allowed_v =
            lesser(APART_V + APART_V_PER_S * dt_s + APART_SHARE * lesser(fabsf(low_v), fabsf(high_v)), MOST_APART_V);
        if (high_v - low_v < allowed_v) {
            break;
        }
        if (centre_v - low_v > high_v - centre_v) {
            least_v = centre_v - 0.5f * allowed_v;
        } else {
            most_v = centre_v + 0.5f * allowed_v;
        }
    }

    if (change_v != 0.0f) {
        add(&g->voltage_v, change_v);
    }
    if (count == 0u) {
        for (size_t k = 0u; k < cells; k++) {
            deltas[k].doubted = 0;
        }
        return 0;
    }
    for (size_t k = 0u; k < cells; k++) {
        Delta *d = &deltas[k];
        const float voltage_v = voltages_v[k] * scale;
        if (d->doubted == 0) {
            d->voltage_v = voltage_v;
        } else if (is_reading(m, voltage_v) && fabsf(voltage_v - d->voltage_v - change_v) < 0.5f * allowed_v) {
            d->voltage_v = voltage_v;
            d->doubted = 0;
        } else {
            d->voltage_v += change_v;
        }
    }
    return passes;
}
