/* Start-up, and the emulator's standard input and output. */
#include "emulated.h"

#include <string.h>

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, MODE_READ = 1, MODE_WRITE = 5 };

extern uint8_t data_load[], data_start[], data_end[], bss_start[], bss_end[];
int main(void);

void run_main(void)
{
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
