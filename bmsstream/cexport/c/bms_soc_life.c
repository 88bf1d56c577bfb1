/* Sleeping, small saves and updates. Leave this file out if you use none of them. Written by `bmsstream export-c`.
 *
 * The first two parts mirror the Python modules of their names in `runtime`. The letters are those of bms_soc.c.
 */
#include "bms_soc_life.h"

#include "shared.h"

#include "life/telling.c"

#include "life/carrying.c"

#include "life/brief.c"
