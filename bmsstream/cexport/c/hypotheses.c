/* ---- hypotheses: weighing whether the cell has aged, the sensor has an offset, and the start is as stated ---- */

#define FAULTY_OFFSET_RATE 0.03f
#define USUAL_OFFSET_RATE 0.005f
#define EXACT_OFFSET_RATE 0.0002f
#define ROUGH_START_SOC 0.03f
#define EXACT_START_SOC 0.002f
#define NEW_FADE 0.002f
#define NEW_BEND_SOC 0.003f
#define CALIBRATED_START_SOC 0.0001f
#define CALIBRATED_SLACK_SOC 0.025f
#define CALIBRATED_ODDS 1e3f

/* The places in a case, and after them those in the sums over the cases. */
enum { AT_SOC, AT_BEND, AT_FADE, AT_OFFSET, AT_START, SUM_WEIGHT, SUM_ODDS, SUM_SOC, SUM_SQUARE };

#define DOUBTED BMS_SOC_DOUBTED
#define FIRST (BEND - AT_BEND)

/* The covariance of SOC and the last four states, summed over the columns of U. A case's mean is about the filter's. */
APART void marginalise(const Filter *f, Case *c)
{
    clear_words(c, sizeof *c);
    c->odds = 1.0f;
    c->covariance[AT_SOC][AT_SOC] = variance_of(f, SOC);
    for (int32_t last = AT_BEND; last < DOUBTED; last++) {
        const float *column = &UPPER(f, 0, FIRST + last);
        for (int32_t b = AT_BEND; b <= last; b++) {
            const float weighted = f->diagonal[FIRST + last] * (b < last ? column[FIRST + b] : 1.0f);
            for (int32_t a = AT_SOC; a <= b; a++) {
                const float along = a == AT_SOC ? column[SOC] : a < last ? column[FIRST + a] : 1.0f;
                c->covariance[b][a] = c->covariance[a][b] = multiply_add(along, weighted, c->covariance[a][b]);
            }
        }
    }
}

/* A normal density without its constant. No hypothesis is ever ruled out altogether. */
APART float density(float miss, float variance)
{
    const float precision = 1.0f / variance;
    return square_root(precision) * exponential(-lesser(0.5f * miss * miss * precision, 18.0f));
}

/* Narrow the prior of one state from `wider` to `value` give or take `sigma`, which has prior `odds`. */
APART void assume(Case *c, int32_t at, float value, float sigma, float wider, float odds)
{
    const float miss = value - c->mean[at], variance = greater(c->covariance[at][at], 0.0f) + sigma * sigma;
    c->odds *= odds * square_root(wider * wider + sigma * sigma) * density(miss, variance);
    const float precision = 1.0f / variance, kept = sigma * sigma * precision, mean = c->mean[at];
    float along[DOUBTED];
    UNROLLED
    for (int32_t a = 0; a < DOUBTED; a++) {
        along[a] = c->covariance[at][a];
    }
    for (int32_t a = 0; a < DOUBTED; a++) {
        const float gain = along[a] * precision;
        c->mean[a] = multiply_add(gain, miss, c->mean[a]);
        UNROLLED
        for (int32_t b = 0; b < DOUBTED; b++) {
            c->covariance[a][b] = multiply_add(-gain, along[b], c->covariance[a][b]);
        }
    }
    /* The state's own row is a small difference, so it is written as a product. */
    c->mean[at] = mean + (1.0f - kept) * miss;
    for (int32_t a = 0; a < DOUBTED; a++) {
        c->covariance[a][at] = c->covariance[at][a] = along[a] * kept;
    }
}

/* Add the three hypotheses of the start under `c` to `sums`. `start_soc` is the stated start less the filter's. */
APART void add_starts(const Model *m, const State *s, const Case *c, float start_soc, float *sums, float trust)
{
    const float miss = start_soc - c->mean[AT_START], spread = greater(c->covariance[AT_START][AT_START], 0.0f);
    const float prior = c->odds * s->filter.start_odds * START_SIGMA_SOC;
    float rough = spread + squared(ROUGH_START_SOC), exact = spread + squared(EXACT_START_SOC);
    float wide_odds = c->odds, rough_odds = 0.0f, exact_odds;
    if (s->calibrated != 0 && !isnan(s->initial_soc)) {
        exact = spread + squared(CALIBRATED_START_SOC);
        exact_odds = c->odds * CALIBRATED_ODDS * START_SIGMA_SOC * density(miss, exact + squared(CALIBRATED_SLACK_SOC));
    } else {
        rough_odds = prior * density(miss, rough);
        exact_odds = prior * m->tuning.exact_start_odds * density(miss, exact);
    }
    rough = 1.0f / rough;
    exact = 1.0f / exact;
    const float soc = c->mean[AT_SOC], along = c->covariance[AT_SOC][AT_START];
    float odds = wide_odds + rough_odds + exact_odds, pull = miss * (rough_odds * rough + exact_odds * exact);
    const float spreads =
        rough_odds * rough * (miss * miss * rough - 1.0f) + exact_odds * exact * (miss * miss * exact - 1.0f);
    sums[SUM_ODDS] += odds;
    sums[SUM_SOC] += odds * soc + pull * along;
    sums[SUM_SQUARE] +=
        odds * (c->covariance[AT_SOC][AT_SOC] + soc * soc) + along * (2.0f * soc * pull + along * spreads);
    wide_odds *= trust * wide_odds;
    rough_odds *= trust * rough_odds;
    exact_odds *= trust * exact_odds;
    odds = wide_odds + rough_odds + exact_odds;
    pull = miss * (rough_odds * rough + exact_odds * exact);
    for (int32_t a = 0; a < DOUBTED; a++) {
        sums[a] = multiply_add(odds, c->mean[a], multiply_add(pull, c->covariance[AT_START][a], sums[a]));
    }
    sums[SUM_WEIGHT] += odds;
}

/* Set `belief` to the average of the hypotheses, at the time of the filter's last reading. */
INLINE void weigh(const Model *m, Cell *cell, int32_t estimate, Belief *belief)
{
    const Tuning *t = &m->tuning;
    const State *s = &cell->kept;
    const Filter *f = &s->filter;
    const float *mean = f->mean[estimate], start_soc = f->start_soc - mean[START] - f->start_carry[estimate];
    Case *by_age = &cell->work.cases[0], *c = &cell->work.cases[1];
    float sums[SUM_SQUARE + 1];
    clear_words(sums, sizeof sums);
    marginalise(f, by_age);
    for (int32_t is_new = 0; is_new < (s->calibrated != 0 ? 1 : 2); is_new++) {
        if (is_new != 0) {
            assume(by_age, AT_FADE, -mean[FADE], NEW_FADE, t->fade, t->new_odds);
            assume(by_age, AT_BEND, -mean[BEND], NEW_BEND_SOC + fabsf(s->count_scale - 1.0f), t->bend_soc, 1.0f);
        }
        const float trust = is_new != 0 ? t->new_trust : 1.0f;
        copy_memory(c, by_age, sizeof *c);
        add_starts(m, s, c, start_soc, sums, trust);
        if (s->calibrated == 0) {
            assume(c, AT_OFFSET, -mean[OFFSET], USUAL_OFFSET_RATE, FAULTY_OFFSET_RATE, t->usual_offset_odds);
            add_starts(m, s, c, start_soc, sums, trust);
            assume(c, AT_OFFSET, -mean[OFFSET], EXACT_OFFSET_RATE, USUAL_OFFSET_RATE, t->exact_offset_odds);
            add_starts(m, s, c, start_soc, sums, trust * t->exact_offset_trust);
        }
    }
    for (int32_t a = 0; a < DOUBTED; a++) {
        sums[a] /= sums[SUM_WEIGHT];
    }
    const float shift = sums[AT_SOC];
    set(&belief->soc, mean[SOC]);
    add(&belief->soc, shift + f->soc_carry[estimate]);
    belief->variance =
        greater((sums[SUM_SQUARE] - 2.0f * shift * sums[SUM_SOC]) / sums[SUM_ODDS] + shift * shift, 0.0f);
    belief->bend = mean[BEND] + sums[AT_BEND];
    belief->fade = mean[FADE] + sums[AT_FADE];
    belief->offset_rate = mean[OFFSET] + sums[AT_OFFSET];
    belief->fast = mean[FAST];
    belief->slow = mean[SLOW];
    belief->warmer_c = mean[TEMPERATURE];
    belief->history = mean[HISTORY];
    for (int32_t a = AT_START; a > AT_SOC; a--) {
        const float *column = &UPPER(f, 0, FIRST + a);
        for (int32_t b = AT_BEND; b < a; b++) {
            sums[b] -= column[FIRST + b] * sums[a];
        }
        belief->fast += column[FAST] * sums[a];
        belief->slow += column[SLOW] * sums[a];
        belief->warmer_c += column[TEMPERATURE] * sums[a];
        belief->history += column[HISTORY] * sums[a];
    }
}
