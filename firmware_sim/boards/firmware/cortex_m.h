/* What the two Cortex-M boards share. */
#ifndef CORTEX_M_H
#define CORTEX_M_H

#include "emulated.h"

#define ENABLE_INTERRUPTS REGISTER(0xe000e100u)
#define CLEAR_PENDING_INTERRUPTS REGISTER(0xe000e280u)

#endif
