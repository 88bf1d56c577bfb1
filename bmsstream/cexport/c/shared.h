/* ---- numerics: what Python has built in, or needs no help with in float64. None of it is for your own code. ---- */

#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || \
    defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST)
#error "Compile without -ffast-math, -funsafe-math-optimizations and their parts: they remove compensated sums."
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

/* Only an image with room for a plain model's buffer needs the code for one. */
#define HOLDS_PLAIN (BMS_SOC_RING_FLOATS > 195)

#include "arithmetic.h"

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
