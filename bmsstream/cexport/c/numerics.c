/* ---- numerics: float32 arithmetic that is short, sets no errno, and is alike under every C library ---- */

typedef union {
    float number;
    uint32_t bits;
} Word;

/* A small C library's memset takes one byte at a time, and without `volatile` this would be turned into it. */
SHARED_QUICK void clear_words(void *first, size_t bytes)
{
#if defined(__GNUC__)
    volatile uint32_t __attribute__((may_alias)) *word = first;
    for (size_t left = bytes / 4u; left > 0u; left--) {
        *word++ = 0u;
    }
#else
    (void)memset(first, 0, bytes);
#endif
}

/* Clang and older GCCs have no macro for unsafe arithmetic. Only with it can they know these tests' answers while
 * compiling, and then the call remains and stops the build. It leaves no code otherwise. */
#if defined(__GNUC__) && defined(__OPTIMIZE__)
void bms_soc_needs_compensated_sums_so_compile_without_unsafe_math(void)
#if !defined(__clang__) || __clang_major__ >= 14
    __attribute__((error("Compile without -funsafe-math-optimizations and its parts: they remove compensated sums.")))
#endif
    ;

INLINE void refuse_unsafe_math(void)
{
    Word x, y, back, quotient, product;
    __asm__("" : "=r"(x.bits), "=r"(y.bits));
    back.number = (x.number + y.number) - y.number;
    quotient.number = x.number / 3.0f;
    product.number = x.number * (1.0f / 3.0f);
    const bool reorders = back.bits == x.bits, inverts = quotient.bits == product.bits, is_nan = isnan(x.number);
    if (__builtin_constant_p(reorders) || __builtin_constant_p(inverts) || __builtin_constant_p(is_nan)) {
        bms_soc_needs_compensated_sums_so_compile_without_unsafe_math();
    }
}
#else
INLINE void refuse_unsafe_math(void) {}
#endif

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
QUICK float exponential(float x)
{
    const float held = fabsf(x) < 80.0f ? x : x > 0.0f ? 80.0f : -80.0f;
    const int32_t biased = (int32_t)multiply_add(held, 1.44269504f, 127.5f);
    const float rest = multiply_add((float)(biased - 127), -LN2, held);
    Word power;
    power.bits = (uint32_t)biased << 23;
    return multiply_add(small_expm1(rest), power.number, power.number);
}

static float exponential_less_one(float x)
{
    return fabsf(x) < 0.03f ? x + x * x * (0.5f + x / 6.0f) : exponential(x) - 1.0f;
}

/* ln x = n ln 2 + 2 atanh((y - 1) / (y + 1)), where y = x / 2^n is within a factor sqrt 2 of 1. x is above 0. */
QUICK float logarithm(float x)
{
    Word y;
    y.number = x;
    const uint32_t biased = (y.bits + 0x004afb0du) >> 23;
    y.bits = y.bits - (biased << 23) + ((uint32_t)127 << 23);
    const float z = (y.number - 1.0f) / (y.number + 1.0f), zz = z * z;
    float sum = multiply_add(zz, 2.0f / 7.0f, 2.0f / 5.0f);
    sum = multiply_add(zz, sum, 2.0f / 3.0f);
    sum = multiply_add(zz, sum, 2.0f);
    return multiply_add((float)((int32_t)biased - 127), LN2, z * sum);
}
