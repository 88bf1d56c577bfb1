/* What the two Cortex-M boards share. */
#ifndef CORTEX_M_H
#define CORTEX_M_H

#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

/* Interrupts stay masked, and only wake the core. A core that polled instead would starve the emulator's UART. */
#define ENABLE_INTERRUPTS REGISTER(0xe000e100u)
#define CLEAR_PENDING_INTERRUPTS REGISTER(0xe000e280u)
#define WAIT_FOR_INTERRUPT() __asm__ volatile("wfi" ::: "memory")

#endif
