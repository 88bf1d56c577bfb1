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
QUICK float exponential(float x)
{
    const float held = fabsf(x) < 80.0f ? x : x > 0.0f ? 80.0f : -80.0f;
    const int32_t biased = (int32_t)multiply_add(held, 1.44269504f, 127.5f);
    const float rest = multiply_add(as_float(biased - 127), -LN2, held);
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
    return multiply_add(as_float((int32_t)biased - 127), LN2, z * sum);
}
