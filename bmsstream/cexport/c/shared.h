/* ---- shared: what each file of the library needs of the estimator. None of it is for your own code. ---- */

#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || \
    defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST)
#error "Compile without -ffast-math, -funsafe-math-optimizations and their parts: they remove compensated sums."
#endif

#if defined(__AVR__) && defined(__GNUC__) && defined(fabsf) /* an older avr-libc gives it the type double */
#undef fabsf
#define fabsf __builtin_fabsf
#endif

typedef bms_soc_model_t Model;
typedef bms_soc_circuit_t Circuit;
typedef bms_soc_tuning_t Tuning;
typedef bms_soc_kept_t State;
typedef bms_soc_sum_t Sum;
typedef bms_soc_lags_t Lags;
typedef bms_soc_belief_t Belief;
typedef bms_soc_filter_t Filter;
typedef bms_soc_sums_t Sums;
typedef bms_soc_reading_t Reading;
typedef bms_soc_lifting_t Lifting;
typedef bms_soc_second_t Second;
typedef bms_soc_doubts_t Doubts;
typedef bms_soc_case_t Case;
typedef bms_soc_clock_t Clock;
typedef bms_soc_monitor_t Monitor;

/* A state with its working space and its ring, for the functions that need those. */
typedef bms_soc_state_t Cell;

#define PERIOD_S 8
#define SECOND_H (1.0f / 3600.0f)
#define NOISE_RATE 0.02f
#define CHANNELS BMS_SOC_CHANNELS
#define WINDOW 64
#define START_SIGMA_SOC 0.4f
#define CERTAIN 1e-14f
#define WARM_S 300
#define SECOND_MS 1000
#define SHORT_GAP_S 30
#define GAP_S 630
#define RAIL_C_LOW (-39.5f)
#define RAIL_C_HIGH 99.5f
#define ASLEEP 2
#define RESTED 3
#define PLAIN_WORK_S 2
#define BRIDGE_WORK_S 3

enum { LAG_R1, LAG_R2, LAG_NEAR, LAG_DEEP, LAG_DEPLETION, LAG_COUNT };
enum { SOC, OCV_ERROR, FAST_ERROR, SLOW_ERROR, STEADY_ERROR, HYSTERESIS_ERROR, TEMPERATURE, HISTORY, BIAS, FAST, SLOW,
       BEND, FADE, OFFSET, START, STATES };
enum { FUSED, EKF };
enum { DELTA_SOC, DELTA_RESISTANCE, DELTA_FADE, DELTA_LEAK };

/* The places in a saved state's bytes. */
enum { AT_MAGIC = 0, AT_VERSION = 4, AT_LENGTH = 8, AT_IDENTITY = 12, AT_KEPT = 16, CRC_BYTES = 4 };

/* The element of U in row i and column j, for i < j. */
#define UPPER(f, i, j) ((f)->upper[(j) * ((j) - 1) / 2 + (i)])

typedef union {
    /* cppcheck-suppress unusedStructMember */
    float number;
    /* cppcheck-suppress unusedStructMember */
    uint32_t bits;
} Word;

/* The terminal voltage at an operating point, and how it would change. */
typedef struct {
    /* cppcheck-suppress unusedStructMember ; each file reads only some */
    float voltage_v, above_origin_v, fast_v, slow_v, lead_soc, per_log_slow_v, per_step_v, per_rate_v, per_history_v;
    /* cppcheck-suppress unusedStructMember */
    float hysteresis_v, ocv_slope_v;
} Response;

/* Hints that only bound the cost. APART keeps a function's frame off the stack while others run, and its code in
 * one copy. SMALL does that too, and favours size; QUICK favours speed, even if only SMALL functions call it.
 * The SHARED ones are the same for functions that the library's other files call. */
#if defined(__GNUC__)
#define SHARED __attribute__((noinline))
#define SHARED_SMALL __attribute__((noinline, cold))
#define SHARED_QUICK __attribute__((noinline, hot))
#define INLINE static inline __attribute__((always_inline, unused))
#else
#define SHARED
#define SHARED_SMALL
#define SHARED_QUICK
#define INLINE static inline
#endif
#define APART static SHARED
#define SMALL static SHARED_SMALL
#define QUICK static SHARED_QUICK
#if defined(__GNUC__) && __GNUC__ >= 8 && (defined(__ARM_FP) || !defined(__arm__))
#define UNROLLED _Pragma("GCC unroll 12")
#else
#define UNROLLED /* beside software floats a loop costs nothing, and unrolling only fills the flash */
#endif

INLINE float lesser(float a, float b) { return b < a ? b : a; }

INLINE float greater(float a, float b) { return b > a ? b : a; }

INLINE int32_t clamp_index(int32_t x, int32_t low, int32_t high) { return x < low ? low : x > high ? high : x; }

/* These are all false for NaN. */
INLINE bool is_within(float x, float low, float high) { return low <= x && x <= high; }

INLINE bool is_between(float x, float low, float high) { return low < x && x < high; }

INLINE bool is_in(float x, const float *range) { return is_within(x, range[0], range[1]); }

INLINE float squared(float x) { return x * x; }

/* a b + c, in one instruction where there is one. */
INLINE float multiply_add(float a, float b, float c)
{
#if defined(__GNUC__) && defined(__FP_FAST_FMAF)
    return __builtin_fmaf(a, b, c);
#else
    return a * b + c;
#endif
}

/* No argument is ever negative. */
INLINE float square_root(float x)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP)
    float root = 0.0f;
    __asm__("vsqrt.f32 %0, %1" : "=t"(root) : "t"(x));
    return root;
#else
    return sqrtf(x);
#endif
}

INLINE float between(float from, float to, float share) { return multiply_add(share, to - from, from); }

/* a^2 + b^2 + c, in less flash than the plain sum where a multiplication and an addition can be fused. */
INLINE float squares(float a, float b, float c) { return multiply_add(a, a, multiply_add(b, b, c)); }

/* Kahan's sum. A step far below the last bit of `value` gathers in `carry` until it counts. */
INLINE void add_carrying(float *value, float *carry, float step)
{
    const float owed = step + *carry, total = *value + owed;
    *carry = owed - (total - *value);
    *value = total;
}

INLINE void add(Sum *sum, float step) { add_carrying(&sum->value, &sum->carry, step); }

INLINE void set(Sum *sum, float value)
{
    sum->value = value;
    sum->carry = 0.0f;
}

/* Only an image with room for a plain model's buffer needs the code for one. */
#define HOLDS_PLAIN (BMS_SOC_RING_FLOATS > (WINDOW + 1) * CHANNELS)

INLINE bool is_plain(const Model *m) { return HOLDS_PLAIN && m->plain != 0; }

INLINE int32_t ring_size(const Model *m) { return is_plain(m) ? m->ring_size : WINDOW + 1; }

INLINE int32_t channels(const Model *m) { return is_plain(m) ? 1 : CHANNELS; }

INLINE float soc_per_charge(const State *s, const Belief *belief) { return s->count_scale * (1.0f + belief->fade); }

/* The SOC gained over `seconds` in which the rate sums to `rate_s`. */
INLINE float counted(const State *s, const Belief *belief, float rate_s, float seconds)
{
    return (rate_s * soc_per_charge(s, belief) - belief->offset_rate * seconds) * SECOND_H;
}

INLINE float sensor_offset_rate(const State *s, const Belief *belief)
{
    return belief->offset_rate / soc_per_charge(s, belief);
}

INLINE bool is_warm(const Model *m, const State *s)
{
    return is_plain(m) ? s->filled == ring_size(m) - 1 : s->filled * PERIOD_S >= WARM_S;
}

INLINE bool is_alarmed(const State *s)
{
    const uint32_t alarms = BMS_SOC_WRONG_MODEL | BMS_SOC_REVERSED_CURRENT | BMS_SOC_BAD_CLOCK;
    return ((s->monitor.flags | s->monitor.alarm) & alarms) != 0u;
}

/* These are in bms_soc.c. The linker knows them by longer names. */
#define clamp bms_soc_private_clamp
#define clear_words bms_soc_private_clear_words
#define copy_memory bms_soc_private_copy_memory
#define locate bms_soc_private_locate
#define set_temperature bms_soc_private_set_temperature
#define advance bms_soc_private_advance
#define copy_lags bms_soc_private_copy_lags
#define counted_in bms_soc_private_counted_in
#define above_noise bms_soc_private_above_noise
#define beyond bms_soc_private_beyond
#define answer bms_soc_private_answer
#define clear_buffer bms_soc_private_clear_buffer
#define variance_of bms_soc_private_variance_of
#define mean_residual_v bms_soc_private_mean_residual_v
#define age_errors bms_soc_private_age_errors
#define widen bms_soc_private_widen
#define log_fast_per_c bms_soc_private_log_fast_per_c
#define allowed_soc bms_soc_private_allowed_soc
#define flow bms_soc_private_flow
#define take_reference bms_soc_private_take_reference
#define drop_period bms_soc_private_drop_period
#define resample bms_soc_private_resample
#define band bms_soc_private_band
#define checksum bms_soc_private_checksum
#define get_word bms_soc_private_get_word
#define put_word bms_soc_private_put_word
#define copy_words bms_soc_private_copy_words
#define check_saved bms_soc_private_check_saved
#define forget bms_soc_private_forget
#define take_over bms_soc_private_take_over
float clamp(float x, float low, float high);
void clear_words(void *first, size_t bytes);
void copy_memory(void *to, const void *from, size_t bytes);
float locate(const float *knots, int32_t count, float x, int32_t *place);
void set_temperature(const Circuit *c, Lags *lags, float temperature_c);
void advance(const Circuit *c, Lags *lags, float rate, float offset_rate, float dt_s);
void copy_lags(const Lags *source, Lags *target);
float counted_in(const State *s, const Belief *belief, const Sums *sums);
float above_noise(float rate, float noise_rate);
float beyond(float value, const float *limits);
void answer(const Model *m, const State *s, Lags *lags, const Belief *belief, float soc, float rate, Response *at);
void clear_buffer(const Model *m, Cell *cell);
float variance_of(const Filter *f, int32_t state);
float mean_residual_v(const Reading *r);
void age_errors(const Model *m, Cell *cell, const Sums *sums);
void widen(State *s, float variance);
float log_fast_per_c(const Circuit *c, Lags *lags, float soc);
float allowed_soc(const Model *m, const State *s);
void flow(const Model *m, State *s, float rate, float seconds);
void take_reference(const Model *m, State *s);
void drop_period(const Model *m, State *s, float rate, float voltage_v);
void resample(const Model *m, Cell *cell, int32_t dt_ms, float rate, float voltage_v, bool believed);
float band(const Model *m, const State *s);
uint32_t checksum(const uint8_t *bytes, size_t size);
uint32_t get_word(const uint8_t *bytes);
void put_word(uint8_t *bytes, uint32_t word);
void copy_words(void *to, const void *from, size_t size);
bms_soc_status_t check_saved(const uint8_t *bytes, size_t size);
void forget(Lags *lags);
void take_over(const Model *m, Cell *cell);
