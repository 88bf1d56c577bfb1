/* The fuel gauge. Leave this file out of an image that has no use for it. Written by `bmsstream export-c`.
 *
 * Each part mirrors the Python module of its name in `runtime/gauge`, which has the reasons for the method. `u` is the
 * cell's usage, and the other letters are those of bms_soc.c.
 */
#include "bms_soc_gauge.h"

#include "shared.h"

#include "gauge/shared.h"

typedef bms_soc_gauge_t Usage;
typedef bms_soc_peak_t Peak;

/* As `lesser` and `greater`, where a call takes less flash. Each gives `a` if `b` is NaN. */
SMALL float least(float a, float b) { return lesser(a, b); }

SMALL float most(float a, float b) { return greater(a, b); }

/* Floats that are not negative are in the order of their bits, and comparing those takes less flash. */
INLINE uint32_t bits_of(float x)
{
    const Word word = {x};
    return word.bits;
}

INLINE bool is_over(float x, float positive) { return (int32_t)bits_of(x) > (int32_t)bits_of(positive); }

/* From 0 to `top`, and so not NaN. The sum turns -0 into 0. */
INLINE bool is_up_to(float x, float top) { return bits_of(x + 0.0f) <= bits_of(top); }

INLINE bool is_zero(float never_negative) { return bits_of(never_negative) == 0u; }

#include "gauge/usage.c"

#include "gauge/limits.c"

#include "gauge/forecast.c"

#include "gauge/answers.c"

#include "gauge/questions.c"
