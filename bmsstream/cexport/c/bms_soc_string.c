/* The string estimator. Leave this file out of an image for one cell. Written by `bmsstream export-c`.
 *
 * The first three parts mirror the Python modules of their names in `runtime/string`, which have the reasons for the
 * method. `g` is the string, `d` a cell's differences, and `s` the mean cell's state.
 */
#include "bms_soc_string.h"

#include "shared.h"

typedef bms_soc_string_t String;
typedef bms_soc_delta_t Delta;

#define DELTAS BMS_SOC_DELTAS

#include "string/deltas.c"

#include "string/sensing.c"

#include "string/turns.c"

#include "string/calls.c"
