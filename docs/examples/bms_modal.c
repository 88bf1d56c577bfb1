/* The small estimator, which is the same for every model. Written by `bmsstream export-c`.
 *
 * A part that is named for a Python module is generated from it. To follow one sample, start at `take_sample`.
 */
#include "bms_modal.h"

#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile without -ffast-math and -ffinite-math-only: they remove the tests for NaN."
#endif

#if defined(__GNUC__)
#define SMALL static __attribute__((cold)) /* which asks for short code, even under -O2 */
#else
#define SMALL static
#endif

#define clear_words(first, bytes) (void)memset((first), 0, (bytes))

#if defined(__AVR__) && defined(__GNUC__) && defined(fabsf) /* an older avr-libc gives it the type double */
#undef fabsf
#define fabsf __builtin_fabsf
#endif

#define TICKS_PER_S INT32_C(1000)

/* The signed difference of two ticks that wrap. */
SMALL int32_t elapsed(uint32_t first, uint32_t last)
{
    const uint32_t ahead = last - first;
    const uint32_t back = ~ahead;
    return ahead <= (uint32_t)INT32_MAX ? (int32_t)ahead : -(int32_t)back - 1;
}

/* Whole seconds come out exact even under -freciprocal-math, so a step that sits on a limit is judged as in Python. */
SMALL float in_seconds(int32_t ticks)
{
    const int32_t whole = ticks / TICKS_PER_S;
    return whole * TICKS_PER_S == ticks ? (float)whole : (float)ticks / (float)TICKS_PER_S;
}

/* As in Python, each gives `a` if either is NaN. */
SMALL float lesser(float a, float b) { return b < a ? b : a; }

SMALL float greater(float a, float b) { return b > a ? b : a; }

SMALL int32_t lesser_int(int32_t a, int32_t b) { return b < a ? b : a; }

SMALL int32_t greater_int(int32_t a, int32_t b) { return b > a ? b : a; }

SMALL float as_float(int32_t x) { return (float)x; }

/* Neither takes a negative number. */
SMALL int32_t shift_left(int32_t x, int32_t bits)
{
    const uint32_t shifted = (uint32_t)x << (uint32_t)bits;
    return (int32_t)shifted;
}

SMALL int32_t shift_right(int32_t x, int32_t bits)
{
    const uint32_t shifted = (uint32_t)x >> (uint32_t)bits;
    return (int32_t)shifted;
}

SMALL float squared(float x) { return x * x; }

/* a b + c, in one instruction where there is one. */
SMALL float multiply_add(float a, float b, float c)
{
#if defined(__GNUC__) && defined(__FP_FAST_FMAF)
    return __builtin_fmaf(a, b, c);
#else
    return a * b + c;
#endif
}

SMALL float between(float first, float last, float share) { return multiply_add(share, last - first, first); }

/* No argument is ever negative. */
SMALL float square_root(float x)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP)
    float root = 0.0f;
    __asm__("vsqrt.f32 %0, %1" : "=t"(root) : "t"(x));
    return root;
#else
    return sqrtf(x);
#endif
}

typedef union {
    float number;
    uint32_t bits;
} Word;

#define LN2 0.693147181f

/* exp(x) - 1 by Taylor's series, for |x| up to 0.35. */
SMALL float small_expm1(float x)
{
    float sum = multiply_add(x, 1.0f / 720.0f, 1.0f / 120.0f);
    sum = multiply_add(x, sum, 1.0f / 24.0f);
    sum = multiply_add(x, sum, 1.0f / 6.0f);
    sum = multiply_add(x, sum, 0.5f);
    return multiply_add(x * x, sum, x);
}

/* exp(x) = 2^n exp(x - n ln 2). It levels off beyond |x| = 80. */
SMALL float exponential(float x)
{
    const float held = fabsf(x) < 80.0f ? x : x > 0.0f ? 80.0f : -80.0f;
    const int32_t biased = (int32_t)multiply_add(held, 1.44269504f, 127.5f);
    const float rest = multiply_add(as_float(biased - 127), -LN2, held);
    Word power;
    power.bits = (uint32_t)biased << 23;
    return multiply_add(small_expm1(rest), power.number, power.number);
}

/* ln x = n ln 2 + 2 atanh((y - 1) / (y + 1)), where y = x / 2^n is within a factor sqrt 2 of 1. x is above 0. */
SMALL float logarithm(float x)
{
    Word y;
    y.number = x;
    const uint32_t biased = (y.bits + 0x004afb0du) >> 23;
    y.bits = y.bits - (biased << 23) + ((uint32_t)127 << 23);
    const float z = (y.number - 1.0f) / (y.number + 1.0f), zz = z * z;
    float sum = multiply_add(zz, 2.0f / 7.0f, 2.0f / 5.0f);
    sum = multiply_add(zz, sum, 2.0f / 3.0f);
    sum = multiply_add(zz, sum, 2.0f);
    return multiply_add(as_float((int32_t)biased - 127), LN2, z * sum);
}

typedef bms_modal_buffer_t Buffer;
typedef bms_modal_columns_t Columns;
typedef bms_modal_estimate_t Estimate;
typedef bms_modal_lifting_t Lifting;
typedef bms_modal_cell_t ModalCell;
typedef bms_modal_model_t ModalModel;
typedef bms_modal_tuning_t ModalTuning;
typedef bms_modal_operators_t Operators;
typedef bms_modal_period_t Period;
typedef bms_modal_projection_t Projection;

/* ---- model/parts.py ---- */

/* The reduced operator's time step, which is also the time between corrections of the filters. */
#define PERIOD_S 8

/* The observables in the reduced model's delay buffer: voltage, rate, and the rate lifted to an overpotential. */
#define CHANNELS 3

/* The buffer is read as the means over this many blocks of delays, each as long as all the newer ones together. */
#define BLOCKS 7

#define WINDOW 64

/* The reduced method has an operator at every fourth knot of its calibration. */
#define NODES 9
#define KNOTS_PER_NODE 4

#define LOAD_RATE 0.3f
#define SIGN_RATE 0.02f

/* A local eigenvector weighs the block means, and then g, |g|, s and 1. Both g and s are the window's mean rate r,
 * levelled off as r / sqrt(r^2 + c^2). With LOAD_RATE for c, g saturates as polarisation does; with SIGN_RATE, s is
 * the direction, which hysteresis follows. */
#define TERMS (CHANNELS * BLOCKS + 4)

/* Samples further apart than this have a gap between them. It allows for logging every ten minutes. */
#define GAP_S 630.0f

#define POSSIBLE_TEMPERATURE_C_LOW (-80.0f)
#define POSSIBLE_TEMPERATURE_C_HIGH 150.0f

/* ---- model/tables.py ----
 *
 * Straight lines between the entries of a table.
 */

/* An interval of a table's axis, and the share of the way along it. */
typedef struct {
    int32_t knot;
    float share;
} Place;

SMALL float clamp(float x, float low, float high)
{
    return lesser(greater(x, low), high);
}

/* ---- model/lifting.py ----
 *
 * The lifted current: roughly the fast overpotential that a rate makes at the present temperature.
 */

/* Resistances follow their trend for this many table steps beyond the trained temperatures. */
#define REACH 2.5f

/* One branch's overpotential, and its derivative by the rate. */
typedef struct {
    float v;
    float r;
} Branch;

/* f(R*i) = K*asinh(R*i/K) */
SMALL Branch branch(float resistance, float saturation_v, float rate)
{
    const float drive = resistance * (rate / saturation_v);
    const float root = square_root(1.0f + drive * drive);
    const float size_v = saturation_v * logarithm(fabsf(drive) + root);
    return (Branch){.v = rate < 0.0f ? -size_v : size_v, .r = resistance / root};
}

SMALL Place place_temperature(const Columns *columns, float temperature_c)
{
    const float steps = clamp((temperature_c - columns->first_c) / columns->step_c, -REACH,
                              as_float(columns->count - 1) + REACH);
    const int32_t column = lesser_int(greater_int((int32_t)steps, 0), columns->count - 2);
    return (Place){.knot = column, .share = steps - (float)column};
}

/* It holds until the next call. */
SMALL void set_lift(const Columns *columns, Lifting *lifting, float temperature_c)
{
    const Place place = place_temperature(columns, temperature_c);
    lifting->column = place.knot;
    lifting->across = place.share;
    for (int32_t k = 0; k < 2; k++) {
        const float cold = columns->log_resistance[place.knot][k];
        const float warm = columns->log_resistance[place.knot + 1][k];
        lifting->resistance[k] = exponential(between(cold, warm, place.share));
    }
}

/* u = R0*i + f(R1*i) */
SMALL float lift(const Columns *columns, const Lifting *lifting, float rate)
{
    return lifting->resistance[0] * rate + branch(lifting->resistance[1], columns->saturation_v, rate).v;
}

/* ---- runtime/conventions.py ----
 *
 * What both estimators assume of sensors, sleeps, chargers and capacities.
 */

/* No cell carries 500C; such a value is an instrument's error code. */
#define MAX_RATE 500.0f

/* A current well under this may be the sensor's noise. */
#define NOISE_RATE 0.02f

/* A stated capacity within these shares of the model's is that of an aged or a generous cell. */
#define AGED_RANGE_LOW 0.55f
#define AGED_RANGE_HIGH 1.25f

/* What came between the last sample and the next: nothing, a declared gap, a sleep, or a long one at rest. */
enum { UNBROKEN, LOST, ASLEEP, RESTED };

/* The reduced buffer is warm once it holds this long. */
#define WARM_S 300

/* What may flow unseen during a sleep, and how far the counter that ran through it may be off. */
#define LEAK_RATE 0.0002f
#define COUNTER_SHARE 0.01f

/* Ten years. */
#define LONGEST_SLEEP_S 320000000.0f

/* A charger holds its top voltage to within this. */
#define TAPER_BAND_V 0.015f

/* The band gains the first for the time between, or the second where another model may put the SOC elsewhere. */
#define UNSEEN_SOC 0.01f
#define OTHER_MODEL_SOC 0.02f

/* Of a new battery's capacity over the true one, less one. */
#define FADE_RANGE_LOW (-0.4f)
#define FADE_RANGE_HIGH 4.0f

/* False for NaN too. */
SMALL bool is_within(float value, const float *limits)
{
    return limits[0] <= value && value <= limits[1];
}

SMALL bool is_possible_temperature(float temperature_c)
{
    return POSSIBLE_TEMPERATURE_C_LOW <= temperature_c && temperature_c <= POSSIBLE_TEMPERATURE_C_HIGH;
}

/* How far `value` is above the higher of two limits; negative below the lower. */
SMALL float beyond(float value, const float *limits)
{
    return value - clamp(value, limits[0], limits[1]);
}

/* From 0 for a rate that may be noise to 1 for one that is not.
 *
 * The cell does not answer a sensor's noise. Over a long rest, that would pass for a cell of no resistance and
 * endless capacity.
 */
SMALL float above_noise(float rate, float noise_rate)
{
    const float square = rate * rate;
    return square > 1e-8f ? squared(square / (square + noise_rate * noise_rate)) : 0.0f;
}

/* A capacity that no age explains is of a larger or smaller battery of like cells. NaN states none. */
SMALL float battery_size(float model_ah, float stated_ah)
{
    const float share = stated_ah / model_ah;
    return share < AGED_RANGE_LOW || share > AGED_RANGE_HIGH ? share : 1.0f;
}

/* ---- runtime/modal/buffer.py ----
 *
 * The rolling delay buffer, and the terms that an eigenvector weighs.
 */

/* Add these means to the buffer, in `count` slots. Each older voltage is `step_v` lower. */
SMALL void push_periods(const Operators *operators, Buffer *buffer, int32_t count, float voltage_v, float rate,
                        float lifted_v, float step_v)
{
    int32_t slot = buffer->head;
    const float newest_v = voltage_v - operators->top_v;
    for (int32_t older = count - 1; older >= 0; older--) {
        slot = slot + 1 < operators->slots ? slot + 1 : 0;
        buffer->ring[slot * CHANNELS] = newest_v - (float)older * step_v;
        buffer->ring[slot * CHANNELS + 1] = rate;
        buffer->ring[slot * CHANNELS + 2] = lifted_v;
    }
    buffer->head = slot;
    buffer->filled = lesser_int(buffer->filled + shift_left(count, operators->slot_bits), WINDOW);
}

/* Block b holds the delays from 2^b / 2 up to 2^b, as far as the buffer does. */
SMALL void sum_blocks(const Operators *operators, const Buffer *buffer, float *terms)
{
    for (int32_t block = 0; block < BLOCKS; block++) {
        float voltage_v = 0.0f;
        float rate = 0.0f;
        float lifted_v = 0.0f;
        const int32_t edge = shift_left(1, block);
        for (int32_t delay = shift_right(edge, 1); delay < lesser_int(edge, buffer->filled); delay++) {
            const int32_t slot = buffer->head - shift_right(delay, operators->slot_bits);
            const int32_t first = CHANNELS * (slot < 0 ? slot + operators->slots : slot);
            voltage_v += buffer->ring[first];
            rate += buffer->ring[first + 1];
            lifted_v += buffer->ring[first + 2];
        }
        terms[block] = voltage_v;
        terms[BLOCKS + block] = rate;
        terms[2 * BLOCKS + block] = lifted_v;
    }
}

/* The block means of each observable, and then three functions of the mean rate and a constant.
 *
 * Delays that the buffer does not hold yet get the mean of those it does. An empty one is a rest at `lone_v`.
 */
SMALL void load_terms(const Operators *operators, const Buffer *buffer, float lone_v, float *terms)
{
    sum_blocks(operators, buffer, terms);
    float rate = 0.0f;
    for (int32_t channel = 0; channel < CHANNELS; channel++) {
        float total = 0.0f;
        for (int32_t block = 0; block < BLOCKS; block++) {
            total += terms[channel * BLOCKS + block];
        }
        const float resting = channel == 0 ? lone_v - operators->top_v : 0.0f;
        const float mean = buffer->filled > 0 ? total / (float)buffer->filled : resting;
        for (int32_t block = 0; block < BLOCKS; block++) {
            const int32_t edge = shift_left(1, block);
            const int32_t term = channel * BLOCKS + block;
            const int32_t width = edge - shift_right(edge, 1);
            const int32_t missing = lesser_int(greater_int(edge - buffer->filled, 0), width);
            terms[term] = (terms[term] + (float)missing * mean) / (float)width;
        }
        if (channel == 1) {
            rate = mean;
        }
    }
    const float load = rate / square_root(rate * rate + squared(LOAD_RATE));
    const float sign = rate / square_root(rate * rate + squared(SIGN_RATE));
    terms[TERMS - 4] = load;
    terms[TERMS - 3] = fabsf(load);
    terms[TERMS - 2] = sign;
    terms[TERMS - 1] = 1.0f;
}

/* ---- runtime/modal/projection.py ----
 *
 * The SOC that the delay buffer's projection on the local left eigenvectors gives.
 */

/* The modal SOC is averaged over errors of up to this in the coordinate, which steadies it where the OCV is flat. */
#define BLUR_V 0.007f

/* Add y = w(z, T)*x at each node z to `node_v`. */
SMALL void project_terms(const Operators *operators, const Lifting *lifting, const float *terms, float *node_v)
{
    const int32_t first = lifting->column * TERMS;
    const float across = clamp(lifting->across, 0.0f, 1.0f);
    for (int32_t term = 0; term < TERMS; term++) {
        const float size = terms[term] * operators->term_step[term];
        for (int32_t node = 0; node < NODES; node++) {
            const float cold = (float)operators->left_eigenvector[first + term][node];
            const float warm = (float)operators->left_eigenvector[first + TERMS + term][node];
            node_v[node] = multiply_add(between(cold, warm, across), size, node_v[node]);
        }
    }
}

/* The coordinate, interpolated between the nodes, less its calibration. */
SMALL float miss_at_knot(const Operators *operators, const float *node_v, int32_t knot)
{
    const int32_t node = lesser_int(knot / KNOTS_PER_NODE, NODES - 2);
    return between(node_v[node], node_v[node + 1], (float)knot / (float)KNOTS_PER_NODE - (float)node) -
           operators->knot_v[knot];
}

/* How much of a straight line between `low_v` and `high_v` lies above `level_v`. */
SMALL float share_above(float low_v, float high_v, float level_v)
{
    return low_v >= level_v ? 1.0f : high_v <= level_v ? 0.0f : (high_v - level_v) / (high_v - low_v);
}

/* Find the z at which y(z) = OCV(z), and the range of z in which they are within `bound_v`.
 *
 * That z is measured as the length of the SOC axis on which y lies above the OCV. So it moves smoothly with the
 * buffer, even where the two curves cross more than once.
 */
SMALL void find_soc(const Operators *operators, const float *node_v, float bound_v, float blur_v, Projection *found)
{
    const float *knots = operators->knot_soc;
    const float allowed_v = greater(bound_v, BLUR_V);
    float last_v = miss_at_knot(operators, node_v, 0);
    float soc = knots[0];
    float low_soc = soc;
    float high_soc = soc;
    for (int32_t knot = 1; knot < operators->knots; knot++) {
        const float next_v = miss_at_knot(operators, node_v, knot);
        const float width = knots[knot] - knots[knot - 1];
        const float low_v = lesser(last_v, next_v);
        const float high_v = greater(last_v, next_v);
        last_v = next_v;
        if (low_v >= allowed_v) {
            soc += width;
            low_soc += width;
            high_soc += width;
        } else if (high_v > -allowed_v) {
            low_soc += width * share_above(low_v, high_v, allowed_v);
            high_soc += width * share_above(low_v, high_v, -allowed_v);
            const float blurred = share_above(low_v, high_v, blur_v) + share_above(low_v, high_v, -blur_v);
            soc += width * ((blurred + 4.0f * share_above(low_v, high_v, 0.0f)) / 6.0f);
        } else {
            /* nothing to do */
        }
    }
    found->soc = soc;
    found->lowest_soc = low_soc;
    found->highest_soc = high_soc;
}

/* ---- runtime/small/structs.py ---- */

#define SLOT_BITS 2

/* The time between readings. Each slot of the delay buffer stands for four of the operator's delays. */
#define SLOT_S 32

/* The filter's states. The last two are errors of the reading, each in units of its own standard deviation. */
enum { SOC, FADE, OFFSET, REST_ERROR, LOAD_ERROR };

#define STATES 5

/* ---- runtime/ticks.py ---- */

#define SECOND_H (1.0f / 3600.0f)

/* ---- runtime/small/algorithm.py ----
 *
 * Count the charge, and correct the count with the modal coordinate, whose errors are slow states of the filter.
 */

/* An SOC that is not given has the first error, and the first reading sets it. No doubt adds more than the second. */
#define UNKNOWN_SOC 5.0f
#define LOST_SOC 0.3f

/* No stream's rhythm is taken to be slower. */
#define LONGEST_STEP_S 1800.0f

/* soc = z + rest*REST_ERROR + load*LOAD_ERROR + an error of the variance `passing` */
typedef struct {
    float soc;
    float rest;
    float load;
    float passing;
} Reading;

/* NaN stands for an option that is not known. The first sample is taken as one after a sleep. */
SMALL void start(const ModalModel *model, ModalCell *cell, float initial_soc, float capacity_ah, float temperature_c)
{
    const ModalTuning *tuning = &model->tuning;
    clear_words(cell, sizeof *cell);
    cell->new_ah = model->capacity_ah * battery_size(model->capacity_ah, capacity_ah);
    cell->interruption = ASLEEP;
    cell->stated_temperature = !isnan(temperature_c);
    cell->temperature_c = model->uses_temperature != 0 && cell->stated_temperature != 0 ?
                          temperature_c : model->default_temperature_c;
    set_lift(&model->columns, &cell->lifting, cell->temperature_c);
    cell->mean[SOC] = isnan(initial_soc) ? 0.5f : initial_soc;
    cell->modal.soc = cell->mean[SOC];
    cell->mean[FADE] = isnan(capacity_ah) ? 0.0f : cell->new_ah / capacity_ah - 1.0f;
    cell->p[SOC][SOC] = squared(isnan(initial_soc) ? UNKNOWN_SOC : tuning->given_soc);
    cell->p[FADE][FADE] = squared(tuning->fade);
    cell->p[OFFSET][OFFSET] = squared(tuning->offset_rate);
    cell->p[REST_ERROR][REST_ERROR] = 1.0f;
    cell->p[LOAD_ERROR][LOAD_ERROR] = 1.0f;
}

/* z + g*(1 + fade) - offset*dt */
SMALL float present_soc(const ModalCell *cell)
{
    return cell->mean[SOC] +
           (cell->period.gained_soc * (1.0f + cell->mean[FADE]) - cell->mean[OFFSET] * cell->period.hours);
}

SMALL void widen(ModalCell *cell, float variance)
{
    cell->p[SOC][SOC] += lesser(variance, squared(LOST_SOC));
}

/* x <- x / (1 + age), with the noise that keeps its standard deviation at `sigma`. */
SMALL void renew(ModalCell *cell, int32_t state, float age, float sigma)
{
    const float lost = age / (1.0f + age);
    cell->mean[state] -= lost * cell->mean[state];
    for (int32_t other = 0; other < STATES; other++) {
        cell->p[state][other] -= lost * cell->p[state][other];
        cell->p[other][state] -= lost * cell->p[other][state];
    }
    cell->p[state][state] += lost * (2.0f - lost) * squared(sigma);
}

/* P <- F*P*F' + Q, where F's first row is (1, g, -dt, 0, 0). A sensor's noise says nothing of the fade. */
SMALL void predict(const ModalModel *model, ModalCell *cell)
{
    const ModalTuning *tuning = &model->tuning;
    const Period *period = &cell->period;
    const float net_soc = period->gained_soc - cell->mean[OFFSET] * period->hours;
    const float loaded = above_noise(net_soc / (period->hours + 1e-6f), NOISE_RATE);
    const float per_fade = loaded * period->gained_soc;
    const float travel_soc = loaded * fabsf(net_soc);
    cell->mean[SOC] = clamp(present_soc(cell), -0.5f, 1.5f);
    for (int32_t other = 0; other < STATES; other++) {
        cell->p[SOC][other] += per_fade * cell->p[FADE][other] - period->hours * cell->p[OFFSET][other];
    }
    for (int32_t other = 0; other < STATES; other++) {
        cell->p[other][SOC] += per_fade * cell->p[other][FADE] - period->hours * cell->p[other][OFFSET];
    }
    widen(cell, squared(tuning->sampling_share) * period->changes_soc2);
    cell->roughness = between(cell->roughness, period->changes_soc2 / (squared(period->hours) + 1e-9f), tuning->gain);

    /* The errors belong to places on the SOC axis, so a rest does not renew them. */
    renew(cell, FADE, travel_soc / tuning->fade_span_soc, tuning->fade);
    renew(cell, OFFSET, period->hours / tuning->offset_span_h, tuning->offset_rate);
    renew(cell, REST_ERROR, travel_soc / tuning->span_soc, 1.0f);
    renew(cell, LOAD_ERROR, travel_soc / tuning->span_soc, 1.0f);
}

/* Of one observable over the newest 16 delays, which are its first five blocks. */
SMALL float recent_mean(const float *terms, int32_t first)
{
    return (terms[first] + terms[first + 1] + 2.0f * terms[first + 2] + 4.0f * terms[first + 3] +
            8.0f * terms[first + 4]) / 16.0f;
}

/* Size the coordinate's errors in volts, and turn them into SOC by a chord of the curve. */
SMALL Reading read_buffer(const ModalModel *model, ModalCell *cell)
{
    const ModalTuning *tuning = &model->tuning;
    Projection *modal = &cell->modal;
    float terms[TERMS];
    float node_v[NODES];
    clear_words(node_v, sizeof node_v);
    load_terms(&model->operators, &cell->buffer, 0.0f, terms);
    project_terms(&model->operators, &cell->lifting, terms, node_v);

    /* rest = rest_v*sqrt(1 + s^2)    load = u*sqrt(load_share^2 + steady_share^2 + s^2 + fade^2) + untrained_v*(i
     * beyond training) */
    const float rate = recent_mean(terms, BLOCKS);
    const float lifted_v = recent_mean(terms, 2 * BLOCKS);
    const float fade = cell->mean[FADE];
    const float untrained_c = beyond(cell->temperature_c, model->temperature_range_c);
    const float thermal2 = squared(cell->blind != 0 ? tuning->no_probe_share : tuning->share_per_c * untrained_c);
    const float share2 = squared(tuning->load_share) + squared(model->steady_share) + thermal2 + squared(fade);
    const float rest_v = tuning->rest_v * square_root(1.0f + thermal2);
    const float load_v = lifted_v * square_root(share2) + tuning->untrained_v * beyond(rate, model->slow_rate_range);

    /* k = (highest - lowest) / 2e    soc = (lowest + 4*modal + highest) / 6 */
    const float bound_v = tuning->reach * square_root(squared(rest_v) + squared(load_v));
    find_soc(&model->operators, node_v, bound_v, BLUR_V, modal);
    const float soc_per_v = (modal->highest_soc - modal->lowest_soc) / (2.0f * bound_v);
    const float lopsided_soc = modal->lowest_soc + modal->highest_soc - 2.0f * modal->soc;
    const float rest2 = squared(soc_per_v * rest_v) + squared(tuning->rest_soc);

    /* A current that dies away at the charger's voltage shows the charge to come, to within half:  soc = 1 -
     * taper_h*i */
    if (rate > 0.0f && model->operators.top_v + recent_mean(terms, 0) > model->full_voltage_v - TAPER_BAND_V) {
        const float room_soc = tuning->taper_h * rate;
        return (Reading){
            .soc = 1.0f - room_soc,
            .rest = 0.0f,
            .load = 0.5f * room_soc,
            .passing = squared(0.5f * room_soc),
        };
    }

    /* More passes while the chord fits badly, the samples are sparse, or the buffer is still filling. */
    float passing = squared(lopsided_soc) +
                    squared(soc_per_v) * (squared(tuning->passing_v) + squared(tuning->sampling_v) * cell->roughness);
    passing += squared((float)WINDOW / (float)cell->buffer.filled - 1.0f) * (rest2 + squared(soc_per_v * lifted_v));
    return (Reading){
        .soc = modal->soc + lopsided_soc / 6.0f,
        .rest = square_root(rest2),
        .load = soc_per_v * load_v,
        .passing = passing,
    };
}

/* A Kalman update, whose row is H = (1, 0, 0, rest, load). */
SMALL void correct(const ModalModel *model, ModalCell *cell, const Reading *reading)
{
    const ModalTuning *tuning = &model->tuning;
    float *mean = cell->mean;
    float along[STATES];

    /* e = soc - H*x    along = P*H'    S = H*along + passing + given_soc^2 */
    const float innovation = reading->soc - mean[SOC] - reading->rest * mean[REST_ERROR] -
                             reading->load * mean[LOAD_ERROR];
    for (int32_t state = 0; state < STATES; state++) {
        const float slow = reading->rest * cell->p[state][REST_ERROR] + reading->load * cell->p[state][LOAD_ERROR];
        along[state] = cell->p[state][SOC] + slow;
    }
    float spread = along[SOC] + reading->rest * along[REST_ERROR] + reading->load * along[LOAD_ERROR];
    spread += reading->passing + squared(tuning->given_soc);

    /* Innovations that keep to one side free the count, before they can pass for age:  P[z, z] += ssix*(rest^2 +
     * load^2) */
    cell->surprise = between(cell->surprise, innovation / square_root(spread), tuning->gain);
    const float freed = lesser(squared(cell->surprise * squared(cell->surprise)) *
                               (squared(reading->rest) + squared(reading->load)), squared(LOST_SOC));
    cell->p[SOC][SOC] += freed;
    along[SOC] += freed;

    /* x <- x + along*e / S    P <- P - along*along' / S */
    const float precision = 1.0f / (spread + freed);
    for (int32_t state = 0; state < STATES; state++) {
        mean[state] += along[state] * precision * innovation;
        for (int32_t other = 0; other < STATES; other++) {
            cell->p[state][other] -= along[state] * along[other] * precision;
        }
    }
    mean[FADE] = clamp(mean[FADE], FADE_RANGE_LOW, FADE_RANGE_HIGH);
    cell->lasting_soc2 = squared(tuning->band_share) * (squared(reading->rest) + squared(reading->soc - mean[SOC]));
}

/* Count the period's charge, move its means into so many `slots` of the buffer, and read that. */
SMALL void close_period(const ModalModel *model, ModalCell *cell, int32_t slots)
{
    Period *period = &cell->period;
    const float *sums = cell->period.observables;
    predict(model, cell);
    set_lift(&model->columns, &cell->lifting, cell->temperature_c);
    if (period->seen_h > 0.0f) {
        const float voltage_v = model->operators.top_v + sums[0] / period->seen_h;
        const float rate = sums[1] / period->seen_h;
        push_periods(&model->operators, &cell->buffer, slots, voltage_v, rate, sums[2] / period->seen_h, 0.0f);
        const Reading reading = read_buffer(model, cell);
        correct(model, cell, &reading);
    } else {
        cell->buffer.filled = 0;
    }
    clear_words(period, sizeof *period);
}

/* A start or a sleep has accounted for the time already. */
SMALL void mark_gap(ModalCell *cell)
{
    cell->interruption = cell->interruption == UNBROKEN ? LOST : cell->interruption;
}

/* Count a charge that our sensor did not see, and that so has none of its offset. */
SMALL void slept(ModalCell *cell, float duration_s, float charge_ah)
{
    const float gained_soc = charge_ah / cell->new_ah;
    cell->period.gained_soc += gained_soc;
    widen(cell, squared(LEAK_RATE * duration_s * SECOND_H) + squared(COUNTER_SHARE * gained_soc));
    cell->interruption = ASLEEP;
}

/* Returns the flags that belong to this sample alone. A current is counted even if its voltage is rejected. */
SMALL uint32_t take_sample(const ModalModel *model, ModalCell *cell, uint32_t tick, float current_a, float voltage_v,
                           float temperature_c)
{
    Period *period = &cell->period;
    const float rate = current_a / cell->new_ah;
    const float cell_v = voltage_v / model->series;
    if (!(fabsf(rate) <= MAX_RATE)) {
        return BMS_MODAL_REJECTED;
    }
    uint32_t flags = 0u;
    if (model->uses_temperature != 0) {
        const bool is_read = is_possible_temperature(temperature_c);
        cell->blind = !(is_read || cell->stated_temperature != 0);
        cell->temperature_c = is_read ? temperature_c : cell->temperature_c;
        flags = is_read ? 0u : BMS_MODAL_NO_TEMPERATURE;
    }

    const int32_t ticks = elapsed(cell->last_tick, tick);
    const float step_s = in_seconds(ticks);
    float hours = step_s * SECOND_H;
    if (cell->interruption == UNBROKEN && 0.0f <= step_s && step_s <= GAP_S + 2.0f * cell->last_step_s) {
        period->hours += hours;
        period->gained_soc += rate * hours;
        period->changes_soc2 += squared((rate - cell->last_rate) * hours);
        cell->slot_ticks += ticks;
    } else {
        /* Nothing is counted across a break in the stream's rhythm. The buffer begins again, with this sample alone. */
        if (cell->interruption != ASLEEP) {
            flags |= cell->interruption == LOST ? BMS_MODAL_GAP | BMS_MODAL_LINK_LOST : BMS_MODAL_GAP;
            widen(cell, squared(0.5f * (fabsf(rate) + fabsf(cell->last_rate)) * hours));
        }
        period->seen_h = 0.0f;
        period->observables[0] = 0.0f;
        period->observables[1] = 0.0f;
        period->observables[2] = 0.0f;
        cell->buffer.filled = 0;
        cell->slot_ticks = SLOT_S * TICKS_PER_S;
        hours = SECOND_H;
        set_lift(&model->columns, &cell->lifting, cell->temperature_c);
    }
    cell->last_step_s = cell->interruption == UNBROKEN ? clamp(step_s, 0.0f, LONGEST_STEP_S) : 0.0f;
    cell->last_tick = tick;
    cell->last_rate = rate;
    cell->interruption = UNBROKEN;

    if (is_within(cell_v, model->possible_v)) {
        period->seen_h += hours;
        period->observables[0] += (cell_v - model->operators.top_v) * hours;
        period->observables[1] += rate * hours;
        period->observables[2] += lift(&model->columns, &cell->lifting, rate) * hours;
    } else {
        flags |= BMS_MODAL_REJECTED;
    }
    if (cell->slot_ticks >= SLOT_S * TICKS_PER_S) {
        close_period(model, cell, lesser_int(cell->slot_ticks / (SLOT_S * TICKS_PER_S), model->operators.slots));
        cell->slot_ticks %= SLOT_S * TICKS_PER_S;
    }
    return flags;
}

/* sigma^2 = P[z, z] + band_share^2*(rest^2 + (soc - z)^2) */
SMALL Estimate report(const ModalCell *cell, uint32_t flags)
{
    const float capacity_ah = cell->new_ah / (1.0f + cell->mean[FADE]);
    flags |= cell->buffer.filled * PERIOD_S < WARM_S ? BMS_MODAL_WARMING_UP : 0u;
    return (Estimate){
        .soc = clamp(present_soc(cell), 0.0f, 1.0f),
        .soc_sigma = lesser(square_root(cell->p[SOC][SOC] + cell->lasting_soc2), 0.5f),
        .soc_modal = clamp(cell->modal.soc, 0.0f, 1.0f),
        .soc_ekf = (float)NAN,
        .soc_coulomb = (float)NAN,
        .voltage_model_v = (float)NAN,
        .capacity_ah = capacity_ah,
        .current_offset_a = cell->mean[OFFSET] * capacity_ah,
        .flags = flags | (fabsf(cell->surprise) > 1.0f ? BMS_MODAL_DISAGREE : 0u),
    };
}

/* ---- runtime/small/keeping.py ----
 *
 * What outlasts a power cycle: the means of the first four states, and their covariance's lower triangle.
 */

#define KEPT_FLOATS 14

/* Each state's mean is followed by its row of the triangle. */
SMALL void keep(const ModalCell *cell, float *kept)
{
    int32_t at = 0;
    for (int32_t state = 0; state < LOAD_ERROR; state++) {
        kept[at] = state == SOC ? present_soc(cell) : cell->mean[state];
        for (int32_t other = 0; other < state + 1; other++) {
            kept[at + 1 + other] = cell->p[other][state];
        }
        at += state + 2;
    }
}

/* Go on as after a sleep, with a new error under load. */
SMALL void take_kept(ModalCell *cell, const float *kept)
{
    int32_t at = 0;
    for (int32_t state = 0; state < LOAD_ERROR; state++) {
        cell->mean[state] = kept[at];
        for (int32_t other = 0; other < state + 1; other++) {
            cell->p[state][other] = kept[at + 1 + other];
            cell->p[other][state] = cell->p[state][other];
        }
        cell->p[state][LOAD_ERROR] = 0.0f;
        cell->p[LOAD_ERROR][state] = 0.0f;
        at += state + 2;
    }
    cell->p[SOC][SOC] += squared(UNSEEN_SOC);
    cell->mean[LOAD_ERROR] = 0.0f;
    cell->p[LOAD_ERROR][LOAD_ERROR] = 1.0f;
    cell->interruption = ASLEEP;
    clear_words(&cell->period, sizeof cell->period);
}

/* ---- the public calls ---- */

bms_modal_status_t bms_modal_init(bms_modal_state_t *state, const bms_modal_model_t *model,
                                  const bms_modal_options_t *options)
{
    static const bms_modal_options_t defaults = BMS_MODAL_DEFAULT_OPTIONS;
    const bms_modal_options_t *given = options != NULL ? options : &defaults;
    if (given->initial_soc < 0.0f || given->initial_soc > 1.0f || given->capacity_ah < 1e-6f ||
        given->capacity_ah > 1e6f || !(isnan(given->temperature_c) || is_possible_temperature(given->temperature_c))) {
        return BMS_MODAL_BAD_OPTION;
    }
    state->model = model;
    start(model, &state->cell, given->initial_soc, given->capacity_ah, given->temperature_c);
    return BMS_MODAL_OK;
}

void bms_modal_step(bms_modal_state_t *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                    bms_modal_estimate_t *estimate)
{
    const uint32_t flags = take_sample(state->model, &state->cell, tick_ms, current_a, voltage_v, temperature_c);
    *estimate = report(&state->cell, flags);
}

void bms_modal_mark_gap(bms_modal_state_t *state) { mark_gap(&state->cell); }

bms_modal_status_t bms_modal_slept(bms_modal_state_t *state, float duration_s, float charge_ah)
{
    if (!(duration_s >= 0.0f && duration_s <= LONGEST_SLEEP_S && fabsf(charge_ah) <= 2.0f * state->cell.new_ah)) {
        return BMS_MODAL_BAD_OPTION;
    }
    slept(&state->cell, duration_s, charge_ah);
    return BMS_MODAL_OK;
}

uint32_t bms_modal_model_id(const bms_modal_model_t *model) { return model->identity; }

/* A saved state is 16 little-endian words. The first holds an "M", the format's version, and the low half of the
 * model's identity. Then come the kept floats, and zlib's CRC-32 of all before it, begun from the whole identity. */
enum { CRC_WORD = 1 + KEPT_FLOATS };

SMALL uint32_t mark_of(const ModalModel *model) { return (model->identity << 16) | 0x014du; }

SMALL uint32_t word_at(const uint8_t *bytes, size_t word)
{
    const uint8_t *at = &bytes[4u * word];
    return (uint32_t)at[0] | ((uint32_t)at[1] << 8) | ((uint32_t)at[2] << 16) | ((uint32_t)at[3] << 24);
}

SMALL void put_word(uint8_t *bytes, size_t word, uint32_t bits)
{
    for (size_t k = 0u; k < 4u; k++) {
        bytes[4u * word + k] = (uint8_t)(bits >> (8u * k));
    }
}

SMALL uint32_t crc_of(const ModalModel *model, const uint8_t *bytes)
{
    uint32_t crc = ~model->identity;
    for (size_t bit = 0u; bit < 32u * (size_t)CRC_WORD; bit++) {
        const uint8_t next = (uint8_t)(bytes[bit / 8u] >> (bit % 8u));
        crc = (crc >> 1) ^ (((crc ^ next) & 1u) * 0xedb88320u);
    }
    return ~crc;
}

void bms_modal_save(const bms_modal_state_t *state, uint8_t bytes[BMS_MODAL_SAVED_BYTES])
{
    float kept[KEPT_FLOATS];
    keep(&state->cell, kept);
    put_word(bytes, 0u, mark_of(state->model));
    for (size_t k = 0u; k < (size_t)KEPT_FLOATS; k++) {
        put_word(bytes, 1u + k, (Word){.number = kept[k]}.bits);
    }
    put_word(bytes, CRC_WORD, crc_of(state->model, bytes));
}

bms_modal_status_t bms_modal_restore(bms_modal_state_t *state, const uint8_t *bytes, size_t size)
{
    const uint32_t differs = size < BMS_MODAL_SAVED_BYTES ? 1u : word_at(bytes, 0u) ^ mark_of(state->model);
    if (differs != 0u && (differs & 0xffu) == 0u) {
        return (differs & 0xff00u) != 0u ? BMS_MODAL_OTHER_VERSION : BMS_MODAL_OTHER_MODEL;
    }
    if (differs != 0u || word_at(bytes, CRC_WORD) != crc_of(state->model, bytes)) {
        return BMS_MODAL_DAMAGED;
    }
    float kept[KEPT_FLOATS];
    for (size_t k = 0u; k < (size_t)KEPT_FLOATS; k++) {
        kept[k] = (Word){.bits = word_at(bytes, 1u + k)}.number;
    }
    take_kept(&state->cell, kept);
    return BMS_MODAL_OK;
}
