/* The estimator, which is the same for every model. Written by `bmsstream export-c`.
 *
 * Each part mirrors the Python module of its name, function by function; the Python has the reasons for the method,
 * and the comments here say where float32 needs something else. `m` is the model, `s` the cell's state, `f` its filter,
 * `r` its reading and `t` the settings.
 */
#include "bms_soc.h"

#include "shared.h"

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
