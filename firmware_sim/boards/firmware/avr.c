/* An ATmega under simavr.c, which answers at three spare registers. It has no serial port. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#include "board.h"

/* Reading the first gives a byte of input, and writing it puts one out. The second says whether input is left.
 * Writing the third starts or stops the count of cycles, and reading it gives the cost byte by byte. */
#define DATA GPIOR0
#define HAS_INPUT GPIOR1
#define METER GPIOR2

/* This runs when `main` has returned, and ends the emulator. */
__attribute__((destructor)) static void halt(void)
{
    cli();
    sleep_enable();
    sleep_cpu();
}

size_t bulk_read(void *bytes, size_t count)
{
    size_t done = 0u;
    while (done < count && HAS_INPUT != 0u) {
        ((uint8_t *)bytes)[done++] = DATA;
    }
    return done;
}

void bulk_write(const void *bytes, size_t count)
{
    for (size_t k = 0u; k < count; k++) {
        DATA = ((const uint8_t *)bytes)[k];
    }
}

cost_t measure(void (*call)(void))
{
    cost_t cost = {0u, 0u};
    METER = 1u;
    call();
    METER = 0u;
    for (size_t k = 0u; k < sizeof cost; k++) {
        ((uint8_t *)&cost)[k] = METER;
    }
    return cost;
}
