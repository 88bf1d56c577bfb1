/* ---- numeric: float32 arithmetic that is short, sets no errno, and is alike under every C library ---- */

/* Hints that only bound the cost. APART keeps a function's frame off the stack while others run, and its code in
 * one copy. SMALL does that too, and favours size; QUICK favours speed, even if only SMALL functions call it. */
#if defined(__GNUC__)
#define APART static __attribute__((noinline))
#define SMALL static __attribute__((noinline, cold))
#define QUICK static __attribute__((noinline, hot))
#define INLINE static inline __attribute__((always_inline))
#else
#define APART static
#define SMALL static
#define QUICK static
#define INLINE static inline
#endif
#if defined(__GNUC__) && __GNUC__ >= 8 && (defined(__ARM_FP) || !defined(__arm__))
#define UNROLLED _Pragma("GCC unroll 12")
#else
#define UNROLLED /* beside software floats a loop costs nothing, and unrolling only fills the flash */
#endif

INLINE float lesser(float a, float b) { return b < a ? b : a; }

INLINE float greater(float a, float b) { return b > a ? b : a; }

APART float clamp(float x, float low, float high) { return lesser(greater(x, low), high); }

INLINE int32_t clamp_index(int32_t x, int32_t low, int32_t high) { return x < low ? low : x > high ? high : x; }

/* These are all false for NaN. */
INLINE bool is_within(float x, float low, float high) { return low <= x && x <= high; }

INLINE bool is_between(float x, float low, float high) { return low < x && x < high; }

INLINE bool is_in(float x, const float *range) { return is_within(x, range[0], range[1]); }

INLINE float square(float x) { return x * x; }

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

/* A small C library's memset takes one byte at a time, and without `volatile` this would be turned into it. */
QUICK void clear_floats(float *first, size_t count)
{
    volatile float *word = first;
    do {
        *word++ = 0.0f;
    } while (word != &first[count]);
}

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

typedef union {
    float number;
    uint32_t bits;
} Word;

#define LN2 0.693147181f

/* exp(x) - 1 by Taylor's series, for |x| up to 0.35. */
INLINE float small_expm1(float x)
{
    float sum = multiply_add(x, 1.0f / 720.0f, 1.0f / 120.0f);
    sum = multiply_add(x, sum, 1.0f / 24.0f);
    sum = multiply_add(x, sum, 1.0f / 6.0f);
    sum = multiply_add(x, sum, 0.5f);
    return multiply_add(x * x, sum, x);
}

/* exp(x) = 2^n exp(x - n ln 2). It levels off beyond |x| = 80. */
static float exponential(float x)
{
    const float held = fabsf(x) < 80.0f ? x : x > 0.0f ? 80.0f : -80.0f;
    const int32_t biased = (int32_t)multiply_add(held, 1.44269504f, 127.5f);
    const float rest = multiply_add((float)(biased - 127), -LN2, held);
    Word power;
    power.bits = (uint32_t)biased << 23;
    return multiply_add(small_expm1(rest), power.number, power.number);
}

static float exponential_less_one(float x) { return fabsf(x) < 0.35f ? small_expm1(x) : exponential(x) - 1.0f; }

/* ln x = n ln 2 + 2 atanh((y - 1) / (y + 1)), where y = x / 2^n is within a factor sqrt 2 of 1. x is above 0. */
static float logarithm(float x)
{
    Word y;
    y.number = x;
    const uint32_t biased = (y.bits + 0x004afb0du) >> 23;
    y.bits = y.bits - (biased << 23) + (127u << 23);
    const float z = (y.number - 1.0f) / (y.number + 1.0f), zz = z * z;
    float sum = multiply_add(zz, 2.0f / 7.0f, 2.0f / 5.0f);
    sum = multiply_add(zz, sum, 2.0f / 3.0f);
    sum = multiply_add(zz, sum, 2.0f);
    return multiply_add((float)((int32_t)biased - 127), LN2, z * sum);
}
