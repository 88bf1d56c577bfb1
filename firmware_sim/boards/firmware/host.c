/* This computer as a board. Its serial port is a connection to the listening socket on standard input. */
#define _POSIX_C_SOURCE 200809L

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "board.h"

static int connection = -1;

void uart_open(void)
{
    signal(SIGPIPE, SIG_IGN);
    connection = accept(STDIN_FILENO, NULL, NULL);
    if (connection < 0) {
        perror("standard input should be a listening socket");
        exit(1);
    }
}

uint8_t uart_read(void)
{
    uint8_t byte;
    while (read(connection, &byte, 1u) != 1) {
        close(connection);
        uart_open();
    }
    return byte;
}

/* As on a wire, what nobody listens to is lost. */
void uart_write(const uint8_t *bytes, size_t count) { (void)send(connection, bytes, count, 0); }

size_t bulk_read(void *bytes, size_t count) { return fread(bytes, 1u, count, stdin); }

void bulk_write(const void *bytes, size_t count) { fwrite(bytes, 1u, count, stdout); }

cost_t measure(step_t *step, bms_soc_state_t *cell, uint32_t tick_ms, const float *values,
               bms_soc_estimate_t *estimate)
{
    const cost_t unmeasured = {0u, 0u};
    step(cell, tick_ms, values[0], values[1], values[2], estimate);
    return unmeasured;
}
