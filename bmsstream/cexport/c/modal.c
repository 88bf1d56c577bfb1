/* ---- modal: the delay buffer, and the SOC that its projection on the left eigenvector gives ---- */

#define CHANNELS BMS_SOC_CHANNELS
#define CONTEXT_INPUTS 4
#define TEMPERATURE_MARGIN_C 3.0f
#define LOG_SIGMA_RANGE_LOW (-7.0f)
#define LOG_SIGMA_RANGE_HIGH (-1.0f)
#define SIGMA_FLOOR_SOC 0.002f
#define EMPTY_SIGMA_SOC 0.2f

typedef struct {
    float soc, sigma;
} Modal;

static void clear_buffer(const Model *m, Cell *cell)
{
    cell->kept.head = cell->kept.filled = 0;
    for (int32_t channel = 0; channel < m->channels; channel++) {
        cell->ring[channel] = 0.0f;
    }
}

static void move_head(const Model *m, State *s)
{
    s->head = s->head + 1 < m->ring_size ? s->head + 1 : 0;
    s->filled += s->filled < m->ring_size - 1 ? 1 : 0;
}

/* The ring holds running totals of the periods' means. They start again on each lap, so rounding never builds up. */
static void push_sums(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    const int32_t last = s->head;
    move_head(m, s);
    for (int32_t channel = 0; channel < CHANNELS; channel++) {
        const float origin = channel == 0 ? m->voltage_range_v[1] : 0.0f;
        float total = cell->ring[last * CHANNELS + channel];
        if (s->head == 0) {
            s->lap_total[channel] = total;
            total = 0.0f;
        }
        cell->ring[s->head * CHANNELS + channel] = total + (s->sums.observables[channel] / PERIOD_S - origin);
    }
}

static void push_voltage(const Model *m, Cell *cell, float voltage_v)
{
    move_head(m, &cell->kept);
    cell->ring[cell->kept.head] = voltage_v;
}

/* The sums of the newest `count` entries, for all channels at once. */
INLINE void newest_sum(const Model *m, const Cell *cell, int32_t count, float *sums)
{
    static const float same_lap[CHANNELS] = {0.0f, 0.0f, 0.0f};
    const int32_t head = cell->kept.head, slot = head - count;
    const float *lap = slot >= 0 ? same_lap : cell->kept.lap_total;
    const float *newest = &cell->ring[head * CHANNELS];
    const float *before = &cell->ring[(slot >= 0 ? slot : slot + m->ring_size) * CHANNELS];
    UNROLLED
    for (int32_t channel = 0; channel < CHANNELS; channel++) {
        sums[channel] = newest[channel] + (lap[channel] - before[channel]);
    }
}

/* Put the block means in the inputs, with the two current channels times `scale`. */
APART void load_blocks(const Model *m, Cell *cell, float lifted_v, float scale)
{
    const State *s = &cell->kept;
    const int32_t filled = s->filled, blocks = m->blocks;
    const float origin[CHANNELS] = {m->voltage_range_v[1], 0.0f, 0.0f}, factor[CHANNELS] = {1.0f, scale, scale};
    float mean[CHANNELS] = {s->voltage_v - origin[0], s->rate, lifted_v}, newer[CHANNELS] = {0.0f, 0.0f, 0.0f};
    float sums[CHANNELS];
    if (filled != 0) {
        newest_sum(m, cell, filled, sums);
        UNROLLED
        for (int32_t channel = 0; channel < CHANNELS; channel++) {
            mean[channel] = sums[channel] / (float)filled;
        }
    }
    for (int32_t block = 0; block < blocks; block++) {
        const int32_t edge = m->block_edges[block + 1], held = edge < filled ? edge : filled;
        const float missing = (float)(edge - held), width = (float)(edge - m->block_edges[block]);
        newest_sum(m, cell, held, sums);
        UNROLLED
        for (int32_t channel = 0; channel < CHANNELS; channel++) {
            const float total = multiply_add(missing, mean[channel], sums[channel]);
            cell->work.inputs[channel * blocks + block] =
                multiply_add((total - newer[channel]) / width, factor[channel], origin[channel]);
            newer[channel] = total;
        }
    }
}

static float calibrate(const Model *m, State *s, float coordinate_v)
{
    const float along = locate(m->calibration_v, m->calibration_knots, coordinate_v, &s->calibration_knot);
    const float *soc = &m->calibration_soc[s->calibration_knot];
    return between(soc[0], soc[1], clamp(along, 0.0f, 1.0f));
}

INLINE float soften(float x) { return 0.5f * (x + square_root(multiply_add(x, x, 1.0f))); }

/* `width` units of a layer, which share each load of an input. The sums stay in registers.
 * The loops here and in `correct` test at their ends, so that they are as short under -Os as under -O2. */
INLINE void units(int32_t width, const float *weights, const float *bias, const float *inputs, int32_t input_count,
                  float *outputs, int32_t output_count)
{
    float sums[12] = {0.0f};
    UNROLLED
    for (int32_t k = 0; k < width; k++) {
        sums[k] = bias[k];
    }
    const float *const end = &inputs[input_count];
    int32_t at = 0;
    do {
        const float input = *inputs++, *row = &weights[at];
        UNROLLED
        for (int32_t k = 0; k < width; k++) {
            sums[k] = multiply_add(row[k], input, sums[k]);
        }
        at += output_count;
    } while (inputs != end);
    UNROLLED
    for (int32_t k = 0; k < width; k++) {
        outputs[k] = soften(sums[k]);
    }
}

APART void layer(const float *weights, const float *bias, const float *inputs, int32_t input_count, float *outputs,
                 int32_t output_count)
{
    int32_t unit = 0;
    for (; unit + 12 <= output_count; unit += 12) {
        units(12, &weights[unit], &bias[unit], inputs, input_count, &outputs[unit], output_count);
    }
    for (; unit < output_count; unit++) {
        units(1, &weights[unit], &bias[unit], inputs, input_count, &outputs[unit], output_count);
    }
}

/* The network's two outputs: a shift of the SOC, and the logarithm of its error. */
INLINE void correct(const Correction *n, float *inputs, float *shift, float *log_sigma)
{
    float first[BMS_SOC_MAX_UNITS];
    float *second = inputs; /* they are done with by then */
    const float *weights = &n->output_weights[2 * n->second], *centre = n->input_centre;
    float *unit = inputs;
    *shift = n->output_bias[0];
    *log_sigma = n->output_bias[1];
    do {
        *unit -= *centre++;
        *shift = multiply_add(*weights++, *unit, *shift);
        *log_sigma = multiply_add(*weights++, *unit, *log_sigma);
    } while (++unit != &inputs[n->inputs]);
    layer(n->first_weights, n->first_bias, inputs, n->inputs, first, n->first);
    layer(n->second_weights, n->second_bias, first, n->first, second, n->second);
    weights = n->output_weights;
    unit = second;
    do {
        *shift = multiply_add(*weights++, *unit, *shift);
        *log_sigma = multiply_add(*weights++, *unit, *log_sigma);
    } while (++unit != &second[n->second]);
}

INLINE Modal project_reduced(const Model *m, Cell *cell, float lifted_v, float scale)
{
    State *s = &cell->kept;
    float *inputs = cell->work.inputs;
    const int32_t context = m->correction.inputs - CONTEXT_INPUTS;
    float coordinate_v = 0.0f, shift, log_sigma;
    load_blocks(m, cell, lifted_v, scale);
    const float *weight = m->left_eigenvector, *mean = inputs;
    do {
        UNROLLED
        for (int32_t k = 0; k < CHANNELS; k++) {
            coordinate_v = multiply_add(*weight++, *mean++, coordinate_v);
        }
    } while (mean != &inputs[context]);
    const float soc = calibrate(m, s, coordinate_v), age = greater((float)s->filled, 0.5f);
    inputs[context] = clamp(s->temperature_c, m->temperature_range_c[0] - TEMPERATURE_MARGIN_C,
                            m->temperature_range_c[1] + TEMPERATURE_MARGIN_C);
    inputs[context + 1] = logarithm(age);
    inputs[context + 2] = 1.0f / age;
    inputs[context + 3] = soc;
    correct(&m->correction, inputs, &shift, &log_sigma);
    const float sigma = SIGMA_FLOOR_SOC + exponential(clamp(log_sigma, LOG_SIGMA_RANGE_LOW, LOG_SIGMA_RANGE_HIGH));
    const Modal modal = {soc + shift,
                         square_root(square(m->errors.modal_factor * sigma) + square(m->errors.modal_soc))};
    return modal;
}

/* Thousands of terms make the coordinate, so their sum is compensated. */
INLINE Modal project_plain(const Model *m, Cell *cell)
{
    State *s = &cell->kept;
    const int32_t delays = m->blocks;
    Sum coordinate_v = {0.0f, 0.0f};
    float voltage_v = s->voltage_v;
    int32_t slot = s->head;
    for (int32_t delay = 0; delay < delays; delay++) {
        if (delay < s->filled) {
            voltage_v = cell->ring[slot];
            slot = slot != 0 ? slot - 1 : delays;
        }
        add(&coordinate_v, m->left_eigenvector[delay] * voltage_v);
    }
    const Modal modal = {calibrate(m, s, coordinate_v.value),
                         m->errors.modal_soc + EMPTY_SIGMA_SOC * (1.0f - (float)s->filled / (float)delays)};
    return modal;
}

/* Put the modal SOC and its standard deviation in the reading. `lifted_v` matters only to an empty buffer. */
APART void project(const Model *m, Cell *cell, float lifted_v, float scale)
{
    const Modal modal = m->plain != 0 ? project_plain(m, cell) : project_reduced(m, cell, lifted_v, scale);
    cell->kept.reading.modal_soc = clamp(modal.soc, m->soc_range[0] - 0.05f, m->soc_range[1] + 0.05f);
    cell->kept.reading.modal_sigma = modal.sigma;
}
