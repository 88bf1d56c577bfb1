/* The estimator, which is the same for every model. Written by `bmsstream export-c`.
 *
 * Each part mirrors the Python module of its name, function by function; the Python has the reasons for the method,
 * and the comments here say where float32 needs something else. `m` is a model, `s` a cell's state and `f` a filter.
 */
#include "bms_soc.h"

#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile bms_soc.c without -ffast-math or -Ofast: they remove its compensated sums and its tests for NaN."
#endif

typedef bms_soc_model_t Model;
typedef bms_soc_circuit_t Circuit;
typedef bms_soc_correction_t Correction;
typedef bms_soc_tuning_t Tuning;
typedef bms_soc_kept_t State;
typedef bms_soc_work_t Work;
typedef bms_soc_sum_t Sum;
typedef bms_soc_lags_t Lags;
typedef bms_soc_belief_t Belief;
typedef bms_soc_filter_t Filter;
typedef bms_soc_sums_t Sums;
typedef bms_soc_reading_t Reading;
typedef bms_soc_clock_t Clock;
typedef bms_soc_monitor_t Monitor;

/* A state with its working space and its ring, for the functions that need those. */
typedef bms_soc_state_t Cell;

#define PERIOD_S 8

#include "numeric.c"

#include "circuit.c"

#include "modal.c"

#include "kalman.c"

#include "hypotheses.c"

#include "filters.c"

#include "monitor.c"

#include "seconds.c"

#include "samples.c"

#include "estimator.c"

#include "snapshot.c"
