/* ---- modal: the delay buffer, and the SOC that its projection on the local left eigenvectors gives ---- */

#define NODES BMS_SOC_NODES
#define TERMS BMS_SOC_TERMS
#define KNOTS_PER_NODE 4
#define BLOCKS 7
#define LOAD_RATE 0.3f
#define SIGN_RATE 0.02f
#define BLUR_V 0.007f
#define PLAIN_BLOCK 12

SHARED_SMALL void clear_buffer(const Model *m, Cell *cell)
{
    cell->kept.head = cell->kept.filled = 0;
    for (int32_t channel = 0; channel < channels(m); channel++) {
        cell->ring[channel] = 0.0f;
    }
}

INLINE void move_head(const Model *m, State *s, int32_t head, int32_t count)
{
    s->head = head;
    s->filled = s->filled + count < ring_size(m) ? s->filled + count : ring_size(m) - 1;
}

/* Add the period's means `count` times. Each older voltage is `step_v` lower.
 * The ring holds running totals. They start again on each lap, so rounding never builds up. */
APART void push_sums(const Model *m, Cell *cell, int32_t count, float step_v)
{
    State *s = &cell->kept;
    const float *sums = s->sums.observables, voltage_v = sums[0] / PERIOD_S, origin_v = m->voltage_range_v[1];
    const float rate = sums[1] / PERIOD_S, lifted_v = sums[2] / PERIOD_S;
    int32_t head = s->head;
    float *slot = &cell->ring[head * CHANNELS], totals[CHANNELS] = {slot[0], slot[1], slot[2]};
    for (int32_t older = count - 1; older >= 0; older--) {
        slot += CHANNELS;
        if (++head > WINDOW) {
            head = 0;
            slot = cell->ring;
            UNROLLED
            for (int32_t channel = 0; channel < CHANNELS; channel++) {
                s->lap_total[channel] = totals[channel];
                totals[channel] = 0.0f;
            }
        }
        slot[0] = totals[0] += (voltage_v - (float)older * step_v) - origin_v;
        slot[1] = totals[1] += rate;
        slot[2] = totals[2] += lifted_v;
    }
    move_head(m, s, head, count);
}

QUICK void push_voltage(const Model *m, Cell *cell, float voltage_v, int32_t count, float step_v)
{
    const int32_t size = ring_size(m);
    int32_t head = cell->kept.head;
    float later = (float)-count;
    for (int32_t left = count; left > 0;) { /* in runs that end with the ring */
        const int32_t first = head + 1 < size ? head + 1 : 0, run = clamp_index(left, 1, size - first);
        for (int32_t slot = first; slot < first + run; slot++) {
            later += 1.0f;
            cell->ring[slot] = multiply_add(later, step_v, voltage_v);
        }
        head = first + run - 1;
        left -= run;
    }
    move_head(m, &cell->kept, head, count);
}

/* The sum of the newest `count` entries of the reduced buffer. */
INLINE float newest_sum(const Cell *cell, int32_t channel, int32_t count)
{
    const int32_t head = cell->kept.head, slot = head - count;
    const float *ring = &cell->ring[channel];
    if (slot >= 0) {
        return ring[head * CHANNELS] - ring[slot * CHANNELS];
    }
    return ring[head * CHANNELS] + (cell->kept.lap_total[channel] - ring[(slot + WINDOW + 1) * CHANNELS]);
}

/* Put the block means and the lifted load in the terms. An empty buffer is a rest at `lone_v`. */
INLINE void load_terms(const Model *m, Cell *cell, float lone_v)
{
    const int32_t filled = cell->kept.filled;
    float *term = cell->work.modal.terms, rate = 0.0f;
    for (int32_t channel = 0; channel < CHANNELS; channel++) {
        float mean = channel == 0 ? lone_v - m->voltage_range_v[1] : 0.0f, newer = 0.0f;
        if (filled != 0) {
            mean = newest_sum(cell, channel, filled) / (float)filled;
        }
        rate = channel == 1 ? mean : rate;
        for (int32_t edge = 1; edge <= WINDOW; edge *= 2) {
            const float total = edge <= filled ? newest_sum(cell, channel, edge) : (float)edge * mean;
            *term++ = (total - newer) / (float)(edge - (edge >> 1));
            newer = total;
        }
    }
    term[0] = rate / square_root(rate * rate + squared(LOAD_RATE));
    term[1] = fabsf(term[0]);
    term[2] = rate / square_root(rate * rate + squared(SIGN_RATE));
    term[3] = 1.0f;
}

/* y = w(z, T) x at each node z. It is kept about the top voltage, which leaves more bits for its slope. */
APART void project_reduced(const Model *m, Cell *cell, float lone_v)
{
    const Lifting *lifting = &cell->kept.lifting;
    const int16_t *left = &m->left_eigenvector[lifting->column * TERMS * NODES];
    /* The two temperatures are mixed as integers, which halves the conversions. */
    const int32_t warm = (int32_t)(clamp(lifting->across, 0.0f, 1.0f) * 65536.0f + 0.5f), cold = 65536 - warm;
    float sums[NODES] = {0.0f};
    load_terms(m, cell, lone_v);
    for (int32_t k = 0; k < TERMS; k++, left += NODES) {
        const float term = cell->work.modal.terms[k] * m->term_step[k] * (1.0f / 65536.0f);
        UNROLLED
        for (int32_t node = 0; node < NODES; node++) {
            sums[node] = multiply_add((float)(left[node] * cold + left[TERMS * NODES + node] * warm), term, sums[node]);
        }
    }
    UNROLLED
    for (int32_t node = 0; node < NODES; node++) {
        cell->work.modal.node_v[node] = sums[node];
    }
}

/* Add `count` weights times voltages that lie `stride` apart. Thousands of terms make the coordinate, so the sum of
 * their blocks is compensated. Returns the next weight. */
INLINE const float *add_products(Sum *sum, const float *weight, const float *voltage_v, int32_t stride, int32_t count)
{
    for (; count >= PLAIN_BLOCK; count -= PLAIN_BLOCK, weight += PLAIN_BLOCK) {
        float block_v = 0.0f;
        UNROLLED
        for (int32_t k = 0; k < PLAIN_BLOCK; k++) {
            voltage_v -= stride;
            block_v = multiply_add(weight[k], *voltage_v, block_v);
        }
        add(sum, block_v);
    }
    for (; count > 0; count--) {
        voltage_v -= stride;
        add(sum, *weight++ * *voltage_v);
    }
    return weight;
}

/* The delays go back from the head, then from the ring's end, and then all get the oldest voltage. */
QUICK void project_plain(const Model *m, Cell *cell, float lone_v)
{
    const int32_t size = ring_size(m), filled = cell->kept.filled, top = cell->kept.head + 1;
    const int32_t newer = filled < top ? filled : top;
    const float oldest_v = filled == 0 ? lone_v : cell->ring[top - filled + (filled > top ? size : 0)];
    Sum coordinate_v = {-m->voltage_range_v[1], 0.0f};
    const float *weight = add_products(&coordinate_v, m->delay_weights, &cell->ring[top], 1, newer);
    weight = add_products(&coordinate_v, weight, &cell->ring[size], 1, filled - newer);
    (void)add_products(&coordinate_v, weight, &oldest_v, 0, size - 1 - filled);
    for (int32_t node = 0; node < NODES; node++) {
        cell->work.modal.node_v[node] = coordinate_v.value;
    }
}

/* The coordinate, interpolated between the nodes, less its calibration. */
SMALL float miss_at_knot(const Model *m, const Cell *cell, int32_t knot)
{
    const int32_t node = knot < (NODES - 1) * KNOTS_PER_NODE ? knot / KNOTS_PER_NODE : NODES - 2;
    const float *node_v = &cell->work.modal.node_v[node];
    return between(node_v[0], node_v[1], (float)(knot - node * KNOTS_PER_NODE) / KNOTS_PER_NODE) -
           m->calibration_v[knot];
}

/* How much of a straight line between `low_v` and `high_v` lies above `level_v`. */
INLINE float share_above(float low_v, float high_v, float level_v)
{
    return low_v >= level_v ? 1.0f : high_v <= level_v ? 0.0f : (high_v - level_v) / (high_v - low_v);
}

/* Find the z at which y(z) = OCV(z), the range in which they are within `bound_v`, and the miss at `at_soc`. */
SMALL void project(const Model *m, Cell *cell, float lone_v, float bound_v, float at_soc)
{
    Reading *r = &cell->kept.reading;
    const float *knots = m->calibration_soc, blur_v = is_plain(m) ? 0.0f : BLUR_V;
    float sure_soc = knots[0], soc = 0.0f, low_soc = 0.0f, high_soc = 0.0f;
    if (is_plain(m)) {
        project_plain(m, cell, lone_v);
    } else {
        project_reduced(m, cell, lone_v);
    }
    bound_v = greater(bound_v, BLUR_V);
    /* This walk steps the coordinate along, which is cheaper than `miss_at_knot` at each. */
    const float *node_v = cell->work.modal.node_v, *calibration_v = m->calibration_v;
    float coordinate_v = node_v[0], step_v = 0.0f, last_v = coordinate_v - calibration_v[0];
    for (uint32_t knot = 1u; knot < (uint32_t)m->calibration_knots; knot++) {
        if (knot % KNOTS_PER_NODE == 1u && knot < (NODES - 1u) * KNOTS_PER_NODE) {
            coordinate_v = node_v[0];
            step_v = (node_v[1] - coordinate_v) / KNOTS_PER_NODE;
            node_v++;
        }
        const float first_v = last_v, width = knots[knot] - knots[knot - 1u];
        coordinate_v += step_v;
        last_v = coordinate_v - calibration_v[knot];
        const float middle_v = 0.5f * (first_v + last_v), half_v = 0.5f * fabsf(first_v - last_v);
        const float low_v = middle_v - half_v, high_v = middle_v + half_v;
        if (low_v >= bound_v) {
            sure_soc += width;
        } else if (high_v > -bound_v) {
            low_soc += width * share_above(low_v, high_v, bound_v);
            high_soc += width * share_above(low_v, high_v, -bound_v);
            if (low_v >= blur_v) {
                soc += width;
            } else if (high_v > -blur_v) {
                const float blurred = share_above(low_v, high_v, blur_v) + share_above(low_v, high_v, -blur_v);
                soc += width * (blurred + 4.0f * share_above(low_v, high_v, 0.0f)) * (1.0f / 6.0f);
            }
        }
    }
    if (!is_plain(m)) {
        int32_t knot = 0;
        const float along = clamp(locate(knots, m->calibration_knots, at_soc, &knot), 0.0f, 1.0f);
        r->modal_miss_v = between(miss_at_knot(m, cell, knot), miss_at_knot(m, cell, knot + 1), along);
    }
    r->modal_soc = sure_soc + soc;
    r->lowest_soc = sure_soc + low_soc;
    r->highest_soc = sure_soc + high_soc;
}
