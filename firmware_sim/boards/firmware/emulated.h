/* What the boards under QEMU share. */
#ifndef EMULATED_H
#define EMULATED_H

#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

/* Interrupts stay masked, and only wake the core. A core that polled instead would starve the emulator's UART. */
#define WAIT_FOR_INTERRUPT() __asm__ volatile("wfi" ::: "memory")

enum { SYS_EXIT = 0x18, EXIT_DONE = 0x20026, EXIT_ERROR = 0x20023 };

#ifndef PAINTED_WORDS
#define PAINTED_WORDS 384
#endif

#define PAINT 0xc5ac5ac5u

/* Each core asks the emulator for a service in its own way. */
uint32_t semihost(uint32_t operation, uintptr_t argument);

/* Set the variables up, run `main`, and end the emulator. */
void run_main(void);

/* The stack below is painted before a call, to see how far the call writes. These must use none of it themselves. */
static inline __attribute__((always_inline)) void paint_below(volatile uint32_t *stack)
{
    for (int32_t k = 1; k <= PAINTED_WORDS; k++) {
        stack[-k] = PAINT;
    }
}

static inline __attribute__((always_inline)) uint32_t bytes_used_below(const volatile uint32_t *stack)
{
    int32_t depth = PAINTED_WORDS;
    while (depth > 0 && stack[-depth] == PAINT) {
        depth--;
    }
    return 4u * (uint32_t)depth;
}

#endif
