/* Start-up, semihosting and measurement on a Cortex-M core under QEMU. */
#include "cortex_m.h"

#define COPROCESSOR_ACCESS REGISTER(0xe000ed88u)
#define SYSTICK_CONTROL REGISTER(0xe000e010u)
#define SYSTICK_RELOAD REGISTER(0xe000e014u)
#define SYSTICK_VALUE REGISTER(0xe000e018u)
#define SYSTICK_TOP 0xffffffu
#define SYSTICK_RAN_OUT 0x10000u

extern uint8_t stack_top[];
void reset_handler(void);

uint32_t semihost(uint32_t operation, uintptr_t argument)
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
    run_main();
}

/* Under -icount the timer counts instructions. */
cost_t measure(void (*call)(void))
{
    volatile uint32_t *stack;
    __asm__ volatile("mov %0, sp" : "=r"(stack));
    paint_below(stack);
    SYSTICK_RELOAD = SYSTICK_TOP;
    SYSTICK_CONTROL = 5u;
    SYSTICK_VALUE = 0u;
    call();
    const uint32_t ticks = SYSTICK_TOP - SYSTICK_VALUE;
    const bool ran_out = (SYSTICK_CONTROL & SYSTICK_RAN_OUT) != 0u;
    const cost_t cost = {ran_out ? UINT32_MAX : ticks, bytes_used_below(stack)};
    return cost;
}
