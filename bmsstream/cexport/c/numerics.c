/* ---- numerics: float32 arithmetic that is short, sets no errno, and is alike under every C library ---- */

#include "elementary.c"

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
    Word x, y, back;
    __asm__("" : "=r"(x.bits), "=r"(y.bits));
    back.number = (x.number + y.number) - y.number;
    const bool reorders = back.bits == x.bits, is_nan = isnan(x.number);
    if (__builtin_constant_p(reorders) || __builtin_constant_p(is_nan)) {
        bms_soc_needs_compensated_sums_so_compile_without_unsafe_math();
    }
}
#else
INLINE void refuse_unsafe_math(void) {}
#endif
