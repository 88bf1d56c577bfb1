#if defined(__AVR__) && defined(__GNUC__) && defined(fabsf) /* an older avr-libc gives it the type double */
#undef fabsf
#define fabsf __builtin_fabsf
#endif

#define TICKS_PER_S INT32_C(1000)

/* The signed difference of two ticks that wrap. */
INLINE int32_t elapsed(uint32_t first, uint32_t last)
{
    const uint32_t ahead = last - first;
    const uint32_t back = ~ahead;
    return ahead <= (uint32_t)INT32_MAX ? (int32_t)ahead : -(int32_t)back - 1;
}

/* Whole seconds come out exact even under -freciprocal-math, so a step that sits on a limit is judged as in Python. */
INLINE float in_seconds(int32_t ticks)
{
    const int32_t whole = ticks / TICKS_PER_S;
    return whole * TICKS_PER_S == ticks ? (float)whole : (float)ticks / (float)TICKS_PER_S;
}

/* As in Python, each gives `a` if either is NaN. */
INLINE float lesser(float a, float b) { return b < a ? b : a; }

INLINE float greater(float a, float b) { return b > a ? b : a; }

INLINE int32_t lesser_int(int32_t a, int32_t b) { return b < a ? b : a; }

INLINE int32_t greater_int(int32_t a, int32_t b) { return b > a ? b : a; }

INLINE int32_t abs_int(int32_t x) { return x < 0 ? -x : x; }

INLINE float as_float(int32_t x) { return (float)x; }

/* Neither takes a negative number. */
INLINE int32_t shift_left(int32_t x, int32_t bits)
{
    const uint32_t shifted = (uint32_t)x << (uint32_t)bits;
    return (int32_t)shifted;
}

INLINE int32_t shift_right(int32_t x, int32_t bits)
{
    const uint32_t shifted = (uint32_t)x >> (uint32_t)bits;
    return (int32_t)shifted;
}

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

INLINE float between(float first, float last, float share) { return multiply_add(share, last - first, first); }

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

/* Kahan's sum. A step far below the last bit of `value` gathers in `carry` until it counts. */
INLINE void add(bms_soc_sum_t *sum, float step)
{
    const float owed = step + sum->carry, total = sum->value + owed;
    sum->carry = owed - (total - sum->value);
    sum->value = total;
}

INLINE void set(bms_soc_sum_t *sum, float value)
{
    sum->value = value;
    sum->carry = 0.0f;
}
