/* The estimator, which is the same for every model. Written by `bmsstream export-c`.
 *
 * Each part mirrors the Python module of its name, function by function; the Python has the reasons for the method,
 * and the comments here say where float32 needs something else. `m` is the model, `s` the cell's state, `f` its filter,
 * `r` its reading and `t` the settings.
 */
#include "bms_soc.h"

#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile bms_soc.c without -ffast-math or -Ofast: they remove its compensated sums and its tests for NaN."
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

#include "numeric.c"

#include "circuit.c"

#include "beliefs.c"

#include "modal.c"

#include "kalman.c"

#include "hypotheses.c"

#include "reading.c"

#include "filters.c"

#include "updates.c"

#include "doubts.c"

#include "monitor.c"

#include "seconds.c"

#include "starts.c"

#include "samples.c"

#include "migration.c"

#include "estimator.c"

#include "snapshot.c"
