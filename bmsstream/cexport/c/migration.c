/* ---- migration: going on from a saved state of format 1, whose two filters had other states ---- */

#define FORMER_BAND_FACTOR 1.6f
#define FORMER_WORDS 285u

/* The runs of words that carry over: where each stood, how long it is, and where it goes. */
#define MOVED(from, words, member) {from, words, offsetof(State, member) / 4u}
static const struct {
    unsigned int from : 11, words : 5, to : 16;
} moved[] = {
    MOVED(0, 3, initial_soc),     MOVED(3, 4, clock.last_ms), MOVED(8, 5, clock.started),
    MOVED(13, 7, rate),           MOVED(29, 14, lags.rate),   MOVED(57, 3, sums.observables),
    MOVED(58, 1, sums.rate_s),    MOVED(60, 2, sums.throughput_soc),
    MOVED(118, 5, lap_total),     MOVED(131, 4, soc_modal),   MOVED(154, 2, filter.diagonal[FADE]),
    MOVED(202, 3, belief.soc),    MOVED(205, 1, belief.fast), MOVED(205, 1, belief.slow),
    MOVED(206, 2, belief.fade),   MOVED(277, 3, ekf.soc),     MOVED(281, 2, ekf.fade)};

/* Start the filter from the belief, and from the variances of the capacity and the offset. */
SHARED_SMALL void take_over(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    Filter *f = &s->filter;
    Reading *r = &s->reading;
    const float fade_variance = f->diagonal[FADE], offset_variance = f->diagonal[OFFSET];
    s->sums.seconds = (float)s->clock.phase;
    f->start_soc = soc_at_reading(s);
    start_filter(m, s, f->start_soc);
    f->diagonal[START] = s->belief.variance + CERTAIN;
    f->diagonal[FADE] = fade_variance + CERTAIN;
    f->diagonal[OFFSET] = offset_variance + CERTAIN;
    for (int32_t estimate = FUSED; estimate <= EKF; estimate++) {
        float *mean = f->mean[estimate];
        mean[FADE] = s->belief.fade;
        mean[OFFSET] = s->belief.offset_rate;
        mean[FAST] = s->belief.fast;
        mean[SLOW] = s->belief.slow;
        mean[BEND] = s->belief.bend;
    }
    f->mean[EKF][SOC] += s->ekf.soc.value - s->belief.soc.value;
    f->periods = MAX_PERIODS;
    f->direction = hysteresis_of(&s->lags);
    s->doubts.samples = YOUNG_SAMPLES;
    s->monitor.anchor_soc = s->soc_modal;
    r->lowest_soc = r->highest_soc = s->belief.soc.value;
    follow_probe(m, s);
    resume(m, s, s->rate, s->voltage_v);
    s->has_reading = 1;
    copy_lags(&s->lags, &r->lags);
    copy_belief(&s->belief, &r->reference);
    prepare_reading(m, cell);
}
