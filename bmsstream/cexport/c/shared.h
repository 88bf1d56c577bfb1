/* ---- numerics: what Python has built in, or needs no help with in float64. None of it is for your own code. ---- */

#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || \
    defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST)
#error "Compile without -ffast-math, -funsafe-math-optimizations and their parts: they remove compensated sums."
#endif

#if defined(__AVR__) && defined(__GNUC__) && defined(fabsf) /* an older avr-libc gives it the type double */
#undef fabsf
#define fabsf __builtin_fabsf
#endif

/* Hints that only bound the cost. SMALL and QUICK keep a function's code in one copy, and its frame off the stack
 * while others run; the first favours size and the second speed. The SHARED ones serve the library's other files. */
#if defined(__GNUC__)
#define SHARED_SMALL __attribute__((noinline, cold))
#define SHARED_QUICK __attribute__((noinline, hot))
#define INLINE static inline __attribute__((always_inline, unused))
#else
#define SHARED_SMALL
#define SHARED_QUICK
#define INLINE static inline
#endif
#define SMALL static SHARED_SMALL
#define QUICK static SHARED_QUICK

#define TICKS_PER_S INT32_C(1000)

/* Only an image with room for a plain model's buffer needs the code for one. */
#define HOLDS_PLAIN (BMS_SOC_RING_FLOATS > 195)

/* The signed difference of two ticks that wrap. */
INLINE int32_t elapsed(uint32_t first, uint32_t last)
{
    const uint32_t ahead = last - first;
    return ahead <= (uint32_t)INT32_MAX ? (int32_t)ahead : -(int32_t)~ahead - 1;
}

/* As in Python, each gives `a` if either is NaN. */
INLINE float lesser(float a, float b) { return b < a ? b : a; }

INLINE float greater(float a, float b) { return b > a ? b : a; }

INLINE int32_t lesser_int(int32_t a, int32_t b) { return b < a ? b : a; }

INLINE int32_t greater_int(int32_t a, int32_t b) { return b > a ? b : a; }

INLINE int32_t abs_int(int32_t x) { return x < 0 ? -x : x; }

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

/* These are in bms_soc.c. The linker knows them by longer names. */
#define clear_words bms_soc_private_clear_words
#define checksum bms_soc_private_checksum
#define get_word bms_soc_private_get_word
#define put_word bms_soc_private_put_word
#define copy_words bms_soc_private_copy_words
#define check_saved bms_soc_private_check_saved
#define saved_word bms_soc_private_saved_word
void clear_words(void *first, size_t bytes);
uint32_t checksum(const uint8_t *bytes, size_t size);
uint32_t get_word(const uint8_t *bytes);
void put_word(uint8_t *bytes, uint32_t word);
void copy_words(void *to, const void *from, size_t size);
bms_soc_status_t check_saved(const uint8_t *bytes, size_t size);
uint32_t saved_word(const uint8_t *bytes, size_t offset);

/* The places in a saved state's bytes. */
enum { AT_MAGIC = 0, AT_VERSION = 4, AT_LENGTH = 8, AT_IDENTITY = 12, AT_KEPT = 16, CRC_BYTES = 4 };
