/* What the programs need of a board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The serial port. Reading and writing wait. */
void uart_open(void);
uint8_t uart_read(void);
void uart_write(const uint8_t *bytes, size_t count);

/* The emulator's standard input and output, which are far quicker. Reading returns how many bytes came. */
size_t bulk_read(void *bytes, size_t count);
void bulk_write(const void *bytes, size_t count);

/* What one call took. Both are 0 on the host, and the ticks are UINT32_MAX if the timer ran out. */
typedef struct {
    uint32_t timer_ticks, stack_bytes;
} cost_t;

cost_t measure(void (*call)(void));

#endif
