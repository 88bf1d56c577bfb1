/* ---- kalman: steps on a covariance kept as P = U D U', which stays positive definite in float32 ---- */

#define OUTLIER_SIGMAS 3.0f

/* P[state, state] += variance: the rank-one update of Agee and Turner. */
QUICK void add_noise(Cell *cell, int32_t state, float variance)
{
    Filter *f = &cell->kept.filter;
    float *row = cell->work.kalman.row, *column = &UPPER(f, 0, state);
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

/* x = x / (1 + age) + noise: one step of a Gauss-Markov state that settles at `variance`. */
APART void renew(Cell *cell, int32_t state, float age, float variance)
{
    Filter *f = &cell->kept.filter;
    const float lost = age / (1.0f + age), fresh = lost * (2.0f - lost);
    float *column = &UPPER(f, 0, state);
    f->mean[FUSED][state] -= lost * f->mean[FUSED][state];
    f->mean[EKF][state] -= lost * f->mean[EKF][state];
    for (int32_t j = state + 1, at = state * (state + 1) / 2 + state; j < STATES; at += j, j++) {
        f->upper[at] = multiply_add(-lost, f->upper[at], f->upper[at]);
    }
    for (int32_t i = 0; i < state; i++) {
        column[i] = multiply_add(age, column[i], column[i]);
    }
    f->diagonal[state] -= fresh * f->diagonal[state];
    add_noise(cell, state, fresh * variance);
}

SHARED float variance_of(const Filter *f, int32_t state)
{
    float variance = f->diagonal[state];
    for (int32_t j = state + 1, at = state * (state + 1) / 2 + state; j < STATES; at += j, j++) {
        variance = multiply_add(squared(f->upper[at]), f->diagonal[j], variance);
    }
    return variance;
}

APART float *clear_row(Cell *cell)
{
    clear_words(cell->work.kalman.row, sizeof cell->work.kalman.row);
    return cell->work.kalman.row;
}

/* Take the measurement value = row x + noise of `variance`: Bierman's update. The fusion takes value + correction.
 * Returns the part of the squared innovation that P does not account for. */
QUICK float observe(Cell *cell, float value, float correction, float variance)
{
    Filter *f = &cell->kept.filter;
    float *row = cell->work.kalman.row, *gain = cell->work.kalman.gain;
    float innovations[2] = {value + correction, value}, spread = 0.0f;
    float *column = &f->upper[STATES * (STATES - 1) / 2];
    for (int32_t j = STATES - 1; j >= 0; j--) {
        float along = row[j];
        innovations[FUSED] = multiply_add(-along, f->mean[FUSED][j], innovations[FUSED]);
        innovations[EKF] = multiply_add(-along, f->mean[EKF][j], innovations[EKF]);
        column -= j;
        for (int32_t i = 0; i < j; i++) {
            along = multiply_add(row[i], column[i], along);
        }
        row[j] = along;
        spread = multiply_add(along * along, f->diagonal[j], spread);
    }
    const float unexplained = squared(innovations[EKF]) * (variance / (variance + spread));
    float total = greater(variance, squared(innovations[EKF] / OUTLIER_SIGMAS) - spread);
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
    for (int32_t estimate = FUSED; estimate <= EKF; estimate++) {
        const float step = innovations[estimate] / total;
        float *mean = f->mean[estimate];
        add_carrying(&mean[SOC], &f->soc_carry[estimate], gain[SOC] * step);
        add_carrying(&mean[START], &f->start_carry[estimate], gain[START] * step);
        for (int32_t j = SOC + 1; j < START; j++) {
            mean[j] = multiply_add(gain[j], step, mean[j]);
        }
    }
    return unexplained;
}
