/* ---- beliefs: what follows from a belief about the cell: its count, and the circuit's answer for such a cell ---- */

#define SECOND_H (1.0f / 3600.0f)
#define NOISE_RATE 0.02f
#define KNEE_SOC 0.07f

/* The SOC gained over `seconds` in which the rate sums to `rate_s`. */
INLINE float counted(const State *s, const Belief *belief, float rate_s, float seconds)
{
    return (rate_s * s->count_scale * (1.0f + belief->fade) - belief->offset_rate * seconds) * SECOND_H;
}

INLINE float sensor_offset_rate(const State *s, const Belief *belief)
{
    return belief->offset_rate / (s->count_scale * (1.0f + belief->fade));
}

INLINE float age_of(const State *s, const Belief *belief)
{
    return fabsf(1.0f - 1.0f / (s->count_scale * (1.0f + belief->fade)));
}

/* From 0 for a rate that may be noise to 1 for one that is not. */
APART float above_noise(float rate, float noise_rate)
{
    const float size = rate * rate;
    return size > 1e-8f ? square(size / (size + noise_rate * noise_rate)) : 0.0f;
}

APART float beyond(float value, const float *limits)
{
    return value < limits[0] ? value - limits[0] : value > limits[1] ? value - limits[1] : 0.0f;
}

APART float bend_shape(float soc)
{
    return soc > 0.0f && soc < 1.0f ? soc * (1.0f - soc) / (soc + KNEE_SOC) : 0.0f;
}

/* The circuit's answer for a cell of this belief's health, at `soc`. */
APART void answer(const Model *m, const State *s, Lags *lags, const Belief *belief, float soc, float rate, Response *at)
{
    respond(&m->circuit, lags, multiply_add(belief->bend, bend_shape(soc), soc), rate, sensor_offset_rate(s, belief),
            belief->history, 1.0f + belief->fast, 1.0f + belief->slow, at);
}
