/* The UART of the micro:bit's nRF51, a Cortex-M0, as QEMU has it. A real one also needs its pins and baud rate. */
#include "cortex_m.h"

#define START_RECEIVING REGISTER(0x40002000u)
#define START_SENDING REGISTER(0x40002008u)
#define RECEIVED REGISTER(0x40002108u)
#define SENT REGISTER(0x4000211cu)
#define SET_INTERRUPTS REGISTER(0x40002304u)
#define ENABLE REGISTER(0x40002500u)
#define RECEIVE_DATA REGISTER(0x40002518u)
#define SEND_DATA REGISTER(0x4000251cu)

enum { INTERRUPT_ON_RECEIVE = 4, UART_IRQ = 1 << 2 };

void uart_open(void)
{
    ENABLE = 4u;
    START_RECEIVING = 1u;
    START_SENDING = 1u;
    SET_INTERRUPTS = INTERRUPT_ON_RECEIVE;
    ENABLE_INTERRUPTS = UART_IRQ;
}

uint8_t uart_read(void)
{
    while (RECEIVED == 0u) {
        WAIT_FOR_INTERRUPT();
        CLEAR_PENDING_INTERRUPTS = UART_IRQ;
    }
    RECEIVED = 0u;
    return (uint8_t)RECEIVE_DATA;
}

void uart_write(const uint8_t *bytes, size_t count)
{
    for (size_t k = 0u; k < count; k++) {
        SENT = 0u;
        SEND_DATA = bytes[k];
        while (SENT == 0u) {
        }
    }
}
