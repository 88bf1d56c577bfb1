/* UART 0 of Arm's MPS2 board with the AN386 image, a Cortex-M4F. */
#include "cortex_m.h"

#define DATA REGISTER(0x40004000u)
#define STATUS REGISTER(0x40004004u)
#define CONTROL REGISTER(0x40004008u)
#define CLEAR_INTERRUPT REGISTER(0x4000400cu)
#define DIVIDER REGISTER(0x40004010u)

enum { TRANSMIT = 1, RECEIVE = 2, INTERRUPT_ON_RECEIVE = 8, RECEIVE_IRQ = 1 << 0 };

void uart_open(void)
{
    DIVIDER = 25000000u / 115200u;
    CONTROL = TRANSMIT | RECEIVE | INTERRUPT_ON_RECEIVE;
    ENABLE_INTERRUPTS = RECEIVE_IRQ;
    (void)DATA; /* QEMU offers the bytes that came early only after a read */
}

uint8_t uart_read(void)
{
    while ((STATUS & RECEIVE) == 0u) {
        WAIT_FOR_INTERRUPT();
        CLEAR_INTERRUPT = RECEIVE;
        CLEAR_PENDING_INTERRUPTS = RECEIVE_IRQ;
    }
    return (uint8_t)DATA;
}

void uart_write(const uint8_t *bytes, size_t count)
{
    for (size_t k = 0u; k < count; k++) {
        while ((STATUS & TRANSMIT) != 0u) {
        }
        DATA = bytes[k];
    }
}
