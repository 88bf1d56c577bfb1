/* QEMU's `virt` board with an RV32IMC core: start-up, semihosting, measurement, and its 16550 UART. */
#include "emulated.h"

#define UART(offset) (*(volatile uint8_t *)(0x10000000u + (offset)))
#define UART_PRIORITY REGISTER(0x0c000028u)
#define ENABLE_INTERRUPTS REGISTER(0x0c002000u)
#define CLAIM_INTERRUPT REGISTER(0x0c200004u)
#define WITH_CSRS(code) ".option push\n.option arch, +zicsr\n" code "\n.option pop\n"

enum { DATA = 0, INTERRUPTS = 1, STATUS = 5, RECEIVED = 1, CAN_SEND = 0x20, UART_IRQ = 10, EXTERNAL = 1 << 11 };

/* The emulator knows the call by the two instructions around it, which must not be compressed. */
uint32_t semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t a0 __asm__("a0") = operation;
    register uintptr_t a1 __asm__("a1") = argument;
    __asm__ volatile(".balign 16\n.option push\n.option norvc\nslli x0, x0, 0x1f\nebreak\nsrai x0, x0, 7\n.option pop"
                     : "+r"(a0)
                     : "r"(a1)
                     : "memory");
    return a0;
}

__attribute__((aligned(4), used)) static void fault_handler(void) { (void)semihost(SYS_EXIT, EXIT_ERROR); }

__asm__(".pushsection .vectors, \"ax\"\n.globl reset_handler\nreset_handler:\n"
        "la sp, stack_top\nla t0, fault_handler\n" WITH_CSRS("csrw mtvec, t0") "tail run_main\n.popsection");

/* Under -icount the cycle counter gives nanoseconds of emulated time, and so counts instructions. */
cost_t measure(void (*call)(void))
{
    volatile uint32_t *stack;
    uint32_t first, last;
    __asm__ volatile("mv %0, sp" : "=r"(stack));
    paint_below(stack);
    __asm__ volatile(WITH_CSRS("csrr %0, mcycle") : "=r"(first) : : "memory");
    call();
    __asm__ volatile(WITH_CSRS("csrr %0, mcycle") : "=r"(last) : : "memory");
    const cost_t cost = {last - first, bytes_used_below(stack)};
    return cost;
}

void uart_open(void)
{
    UART(INTERRUPTS) = RECEIVED;
    UART_PRIORITY = 1u;
    ENABLE_INTERRUPTS = 1u << UART_IRQ;
    __asm__ volatile(WITH_CSRS("csrw mie, %0") : : "r"(EXTERNAL));
}

uint8_t uart_read(void)
{
    while ((UART(STATUS) & RECEIVED) == 0) {
        WAIT_FOR_INTERRUPT();
        CLAIM_INTERRUPT = CLAIM_INTERRUPT;
    }
    return UART(DATA);
}

void uart_write(const uint8_t *bytes, size_t count)
{
    for (size_t k = 0u; k < count; k++) {
        while ((UART(STATUS) & CAN_SEND) == 0) {
        }
        UART(DATA) = bytes[k];
    }
}
