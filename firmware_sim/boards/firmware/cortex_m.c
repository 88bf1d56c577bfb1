/* Start-up, semihosting and measurement on a Cortex-M core under QEMU. */
#include "cortex_m.h"

#include <string.h>

#define COPROCESSOR_ACCESS REGISTER(0xe000ed88u)
#define SYSTICK_CONTROL REGISTER(0xe000e010u)
#define SYSTICK_RELOAD REGISTER(0xe000e014u)
#define SYSTICK_VALUE REGISTER(0xe000e018u)
#define SYSTICK_TOP 0xffffffu
#define SYSTICK_RAN_OUT 0x10000u

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT = 0x18 };
enum { MODE_READ = 1, MODE_WRITE = 5, EXIT_DONE = 0x20026, EXIT_ERROR = 0x20023, PAINTED_WORDS = 384 };

#define PAINT 0xc5ac5ac5u

extern uint8_t data_load[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);
void reset_handler(void);

static uint32_t semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static void fault_handler(void) { (void)semihost(SYS_EXIT, EXIT_ERROR); }

__attribute__((section(".vectors"), used)) static const uintptr_t vectors[] = {
    (uintptr_t)stack_top, (uintptr_t)reset_handler, (uintptr_t)fault_handler, (uintptr_t)fault_handler};

void reset_handler(void)
{
    __asm__ volatile("cpsid i");
#ifdef __ARM_FP
    COPROCESSOR_ACCESS |= 0xfu << 20;
    __asm__ volatile("dsb\n isb" ::: "memory");
#endif
    memcpy(data_start, data_load, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    (void)semihost(SYS_EXIT, main() == 0 ? EXIT_DONE : EXIT_ERROR);
}

/* Returns how many bytes were moved. A handle is never 0. */
static size_t transfer(uint32_t operation, uint32_t *handle, uint32_t mode, uintptr_t bytes, size_t count)
{
    if (*handle == 0u) {
        const uintptr_t console[3] = {(uintptr_t) ":tt", mode, 3u};
        *handle = semihost(SYS_OPEN, (uintptr_t)console);
    }
    const uintptr_t request[3] = {*handle, bytes, count};
    return count - semihost(operation, (uintptr_t)request);
}

size_t bulk_read(void *bytes, size_t count)
{
    static uint32_t handle;
    return transfer(SYS_READ, &handle, MODE_READ, (uintptr_t)bytes, count);
}

void bulk_write(const void *bytes, size_t count)
{
    static uint32_t handle;
    (void)transfer(SYS_WRITE, &handle, MODE_WRITE, (uintptr_t)bytes, count);
}

/* Under -icount the timer counts instructions. The stack below is painted first, to see how far the call writes. */
cost_t measure(void (*call)(void))
{
    volatile uint32_t *stack;
    __asm__ volatile("mov %0, sp" : "=r"(stack));
    int32_t depth = PAINTED_WORDS;
    for (int32_t k = 1; k <= depth; k++) {
        stack[-k] = PAINT;
    }
    SYSTICK_RELOAD = SYSTICK_TOP;
    SYSTICK_CONTROL = 5u;
    SYSTICK_VALUE = 0u;
    call();
    const uint32_t ticks = SYSTICK_TOP - SYSTICK_VALUE;
    const bool ran_out = (SYSTICK_CONTROL & SYSTICK_RAN_OUT) != 0u;
    while (depth > 0 && stack[-depth] == PAINT) {
        depth--;
    }
    const cost_t cost = {ran_out ? UINT32_MAX : ticks, 4u * (uint32_t)depth};
    return cost;
}
