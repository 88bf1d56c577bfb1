/* Runs an image that was linked with avr.c, on this computer's standard input and output: simavr PART IMAGE */
#include <stdio.h>

#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_io.h>

enum { DATA = 0x3e, HAS_INPUT = 0x4a, METER = 0x4b };

static uint64_t first_cycle, cost;
static unsigned first_stack, lowest_stack;

static unsigned stack_of(const avr_t *avr) { return avr->data[R_SPL] | (unsigned)avr->data[R_SPH] << 8; }

static uint8_t read_register(avr_t *avr, avr_io_addr_t address, void *unused)
{
    (void)avr, (void)unused;
    if (address == METER) {
        const uint8_t byte = (uint8_t)cost;
        cost >>= 8;
        return byte;
    }
    return address == DATA ? (uint8_t)getchar() : ungetc(getchar(), stdin) != EOF;
}

static void write_register(avr_t *avr, avr_io_addr_t address, uint8_t byte, void *unused)
{
    (void)unused;
    if (address == DATA) {
        putchar(byte);
    } else if (byte != 0u) {
        first_cycle = avr->cycle;
        first_stack = lowest_stack = stack_of(avr);
    } else {
        cost = (avr->cycle - first_cycle) | (uint64_t)(first_stack - lowest_stack) << 32;
    }
}

static void log_errors(avr_t *avr, const int level, const char *format, va_list values)
{
    (void)avr;
    if (level == LOG_ERROR) {
        vfprintf(stderr, format, values);
    }
}

int main(int argc, char **argv)
{
    static elf_firmware_t image;
    avr_global_logger_set(log_errors);
    avr_t *avr = argc == 3 ? avr_make_mcu_by_name(argv[1]) : NULL;
    if (avr == NULL || avr_init(avr) != 0 || elf_read_firmware(argv[2], &image) != 0) {
        return 2;
    }
    avr_load_firmware(avr, &image);
    avr_register_io_read(avr, DATA, read_register, NULL);
    avr_register_io_read(avr, HAS_INPUT, read_register, NULL);
    avr_register_io_read(avr, METER, read_register, NULL);
    avr_register_io_write(avr, DATA, write_register, NULL);
    avr_register_io_write(avr, METER, write_register, NULL);
    int state;
    unsigned before = 0u, earlier = 0u;
    while ((state = avr_run(avr)) != cpu_Done && state != cpu_Crashed) {
        /* The stack pointer is set in two halves, and means nothing between them. */
        const unsigned stack = stack_of(avr);
        if (stack < lowest_stack && stack == before && stack == earlier) {
            lowest_stack = stack;
        }
        earlier = before;
        before = stack;
    }
    return state == cpu_Done ? 0 : 1;
}
