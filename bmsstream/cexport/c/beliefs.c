/* ---- beliefs: what follows from a belief about the cell: its count, and the circuit's answer for such a cell ---- */

#define STOPPING_RATE 0.01f
#define KNEE_SOC 0.07f

APART void copy_belief(const Belief *source, Belief *target) { *target = *source; }

SHARED float counted_in(const State *s, const Belief *belief, const Sums *sums)
{
    return counted(s, belief, sums->rate_s, sums->seconds);
}

INLINE float age_of(const State *s, const Belief *belief)
{
    return fabsf(1.0f - 1.0f / soc_per_charge(s, belief));
}

/* From 0 for a rate that may be noise to 1 for one that is not. */
SHARED float above_noise(float rate, float noise_rate)
{
    const float size = rate * rate;
    return size > 1e-8f ? squared(size / (size + noise_rate * noise_rate)) : 0.0f;
}

SHARED float beyond(float value, const float *limits)
{
    return value < limits[0] ? value - limits[0] : value > limits[1] ? value - limits[1] : 0.0f;
}

APART float bend_shape(float soc)
{
    return soc > 0.0f && soc < 1.0f ? soc * (1.0f - soc) / (soc + KNEE_SOC) : 0.0f;
}

INLINE float bent(const Belief *belief, float soc) { return multiply_add(belief->bend, bend_shape(soc), soc); }

/* The circuit's answer for a cell of this belief's health, at `soc`. */
SHARED void answer(const Model *m, const State *s, Lags *lags, const Belief *belief, float soc, float rate,
                   Response *at)
{
    respond(&m->circuit, lags, bent(belief, soc), rate, sensor_offset_rate(s, belief), belief->history,
            1.0f + belief->fast, 1.0f + belief->slow, at);
}
