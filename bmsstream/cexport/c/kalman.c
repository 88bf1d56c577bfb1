/* ---- kalman: steps on a covariance kept as U D U', which stays positive definite in float32 ---- */

enum { SOC, POLARISATION, CIRCUIT_ERROR, MODAL_ERROR, STEP_ERROR, HISTORY, RESISTANCE, FADE, OFFSET, START, STATES };

#define OUTLIER_SIGMAS 3.0f

/* The element of U in row i and column j, for i < j. */
#define UPPER(f, i, j) ((f)->upper[(j) * ((j) - 1) / 2 + (i)])

/* Add `variance` to one state: the rank-one update of Agee and Turner. */
APART void add_noise(Filter *f, Work *work, int32_t state, float variance)
{
    float *row = work->kalman.row, *column = &UPPER(f, 0, state);
    float before = f->diagonal[state];
    f->diagonal[state] = before + variance;
    float share = variance / f->diagonal[state];
    for (int32_t i = 0; i < state; i++) {
        row[i] = -column[i];
        column[i] = multiply_add(share, row[i], column[i]);
    }
    variance = share * before;
    for (int32_t j = state - 1; j >= 0; j--) {
        const float along = row[j];
        column -= j;
        before = f->diagonal[j];
        f->diagonal[j] = multiply_add(variance * along, along, before);
        variance /= f->diagonal[j];
        share = variance * along;
        variance *= before;
        for (int32_t i = 0; i < j; i++) {
            const float old = column[i], left = multiply_add(-along, old, row[i]);
            row[i] = left;
            column[i] = multiply_add(share, left, old);
        }
    }
}

/* Step a Gauss-Markov state of unit variance, of which the share keep = 1 / (1 + age) carries over.
 * Python passes `keep`. That is so near 1 that float32 would hold only three digits of what is lost. */
APART void renew(Filter *f, Work *work, int32_t state, float age)
{
    const float lost = age / (1.0f + age), fresh = lost * (2.0f - lost);
    float *column = &UPPER(f, 0, state);
    f->mean[state] -= lost * f->mean[state];
    for (int32_t j = state + 1, at = state * (state + 1) / 2 + state; j < STATES; at += j, j++) {
        f->upper[at] = multiply_add(-lost, f->upper[at], f->upper[at]);
    }
    for (int32_t i = 0; i < state; i++) {
        column[i] = multiply_add(age, column[i], column[i]);
    }
    f->diagonal[state] -= fresh * f->diagonal[state];
    add_noise(f, work, state, fresh);
}

APART float *clear_row(Work *work)
{
    UNROLLED
    for (int32_t j = 0; j < STATES; j++) {
        work->kalman.row[j] = 0.0f;
    }
    return work->kalman.row;
}

/* Take the measurement value = row . states + noise of `variance`: Bierman's update.
 * Returns the part of the squared innovation that the states' own spread does not account for. */
APART float observe(Filter *f, Work *work, float value, float variance)
{
    float *row = work->kalman.row, *gain = work->kalman.gain;
    float innovation = value, spread = 0.0f;
    float *column = &f->upper[STATES * (STATES - 1) / 2];
    for (int32_t j = STATES - 1; j >= 0; j--) {
        float along = row[j];
        innovation = multiply_add(-along, f->mean[j], innovation);
        column -= j;
        for (int32_t i = 0; i < j; i++) {
            along = multiply_add(row[i], column[i], along);
        }
        row[j] = along;
        spread = multiply_add(along * along, f->diagonal[j], spread);
    }
    const float unexplained = square(innovation) * (variance / (variance + spread));
    float total = greater(variance, square(innovation / OUTLIER_SIGMAS) - spread);
    for (int32_t j = 0; j < STATES; j++) {
        const float along = row[j], weighted = f->diagonal[j] * along, before = total, pull = along / before;
        total = multiply_add(along, weighted, total);
        f->diagonal[j] *= before / total;
        for (int32_t i = 0; i < j; i++) {
            const float old = column[i], so_far = gain[i];
            column[i] = multiply_add(-pull, so_far, old);
            gain[i] = multiply_add(old, weighted, so_far);
        }
        gain[j] = weighted;
        column += j;
    }
    const float step = innovation / total;
    add_carrying(&f->mean[SOC], &f->soc_carry, gain[SOC] * step);
    add_carrying(&f->mean[START], &f->start_carry, gain[START] * step);
    for (int32_t j = SOC + 1; j < START; j++) {
        f->mean[j] = multiply_add(gain[j], step, f->mean[j]);
    }
    return unexplained;
}
