/* ---- hypotheses: weighing whether the start, the sensor's offset and the capacity are as stated ---- */

#define START_SIGMA_SOC 0.4f
#define CALIBRATED_START_SOC 0.0001f
#define CALIBRATED_SLACK_SOC 0.025f
#define CALIBRATED_ODDS 1e3f

/* One hypothesis: its odds, and the posterior of the filter's last three independent components under it. */
typedef struct {
    float odds, mean_f, mean_o, mean_s, ff, fo, fs, oo, os, ss;
} Case;

/* Narrow `c`: the components' sum under the weights f, o and s is taken to be `value`, give or take `sigma`. */
SMALL void assume(Case *c, float f, float o, float s, float value, float sigma, float odds, float slack)
{
    const float gain_f = c->ff * f + c->fo * o + c->fs * s;
    const float gain_o = c->fo * f + c->oo * o + c->os * s;
    const float gain_s = c->fs * f + c->os * o + c->ss * s;
    const float variance = greater(gain_f * f + gain_o * o + gain_s * s, 0.0f) + sigma * sigma;
    const float precision = 1.0f / variance, judged = 1.0f / (variance + slack * slack);
    const float miss = value - (c->mean_f * f + c->mean_o * o + c->mean_s * s), pull = miss * precision;
    c->mean_f += gain_f * pull;
    c->mean_o += gain_o * pull;
    c->mean_s += gain_s * pull;
    c->ff -= gain_f * gain_f * precision;
    c->fo -= gain_f * gain_o * precision;
    c->fs -= gain_f * gain_s * precision;
    c->oo -= gain_o * gain_o * precision;
    c->os -= gain_o * gain_s * precision;
    c->ss -= gain_s * gain_s * precision;
    c->odds *= odds * square_root(judged) * exponential(-lesser(0.5f * miss * miss * judged, 25.0f));
}

INLINE void assume_start(const Tuning *t, const State *s, const Filter *f, Case *c)
{
    float soc = s->initial_soc, sigma = t->start_nominal_soc, odds = t->given_start_odds, slack = 0.0f;
    if (isnan(s->initial_soc)) {
        soc = 1.0f;
        odds = t->full_start_odds;
    } else if (s->calibrated != 0) {
        sigma = CALIBRATED_START_SOC;
        odds = CALIBRATED_ODDS;
        slack = CALIBRATED_SLACK_SOC;
    }
    assume(c, 0.0f, 0.0f, 1.0f, soc - f->mean[START] - f->start_carry, sigma, odds * START_SIGMA_SOC, slack);
}

/* Set the filter's belief to the average of the eight hypotheses, at the time of its last reading. */
SMALL void weigh(const Model *m, const State *s, Filter *f)
{
    const Tuning *t = &m->tuning;
    const float to_f = UPPER(f, SOC, FADE), to_o = UPPER(f, SOC, OFFSET), to_s = UPPER(f, SOC, START);
    float odds = 0.0f, mean_f = 0.0f, mean_o = 0.0f, mean_s = 0.0f, squares = 0.0f;
    Case by_start = {1.0f, 0.0f, 0.0f, 0.0f, f->diagonal[FADE], 0.0f, 0.0f, f->diagonal[OFFSET], 0.0f,
                     f->diagonal[START]};
    for (int32_t start_is_right = 0; start_is_right < 2; start_is_right++) {
        if (start_is_right != 0) {
            assume_start(t, s, f, &by_start);
        }
        for (int32_t offset_is_zero = 0; offset_is_zero < 2; offset_is_zero++) {
            Case c = by_start;
            if (offset_is_zero != 0) {
                assume(&c, 0.0f, 1.0f, UPPER(f, OFFSET, START), -f->mean[OFFSET], t->offset_nominal_rate,
                       t->offset_nominal_odds * t->offset_rate, 0.0f);
            }
            for (int32_t capacity_is_nominal = 0; capacity_is_nominal < 2; capacity_is_nominal++) {
                if (capacity_is_nominal != 0) {
                    assume(&c, 1.0f, UPPER(f, FADE, OFFSET), UPPER(f, FADE, START), -f->mean[FADE], t->fade_nominal,
                           t->fade_nominal_odds * t->fade, 0.0f);
                }
                const float moved = to_f * c.mean_f + to_o * c.mean_o + to_s * c.mean_s;
                const float spread = to_f * (to_f * c.ff + 2.0f * (to_o * c.fo + to_s * c.fs)) +
                                     to_o * (to_o * c.oo + 2.0f * to_s * c.os) + to_s * to_s * c.ss;
                odds += c.odds;
                mean_f += c.odds * c.mean_f;
                mean_o += c.odds * c.mean_o;
                mean_s += c.odds * c.mean_s;
                squares += c.odds * (greater(spread, 0.0f) + moved * moved);
            }
        }
    }
    mean_f /= odds;
    mean_o /= odds;
    mean_s /= odds;

    const float shift = to_f * mean_f + to_o * mean_o + to_s * mean_s;
    Belief *belief = &f->belief;
    belief->variance = greater(squares / odds - shift * shift, 0.0f) + f->diagonal[SOC];
    UNROLLED
    for (int32_t j = 1; j < FADE; j++) {
        belief->variance += square(UPPER(f, SOC, j)) * f->diagonal[j];
    }
    set(&belief->soc, f->mean[SOC]);
    add(&belief->soc, shift + f->soc_carry);
    belief->resistance = f->mean[RESISTANCE] + UPPER(f, RESISTANCE, FADE) * mean_f +
                         UPPER(f, RESISTANCE, OFFSET) * mean_o + UPPER(f, RESISTANCE, START) * mean_s;
    belief->fade = f->mean[FADE] + mean_f + UPPER(f, FADE, OFFSET) * mean_o + UPPER(f, FADE, START) * mean_s;
    belief->offset_rate = f->mean[OFFSET] + mean_o + UPPER(f, OFFSET, START) * mean_s;
}
