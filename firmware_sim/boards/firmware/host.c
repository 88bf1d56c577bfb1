/* This computer as a board. Its serial port is a connection to a port on 127.0.0.1, which it names as QEMU does. */
#define _POSIX_C_SOURCE 200809L

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#include <ws2tcpip.h>
typedef int length_t;
#define BINARY(stream) (void)_setmode(_fileno(stream), _O_BINARY)
#else
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>
typedef size_t length_t;
typedef int SOCKET;
#define INVALID_SOCKET (-1)
#define closesocket close
#define BINARY(stream) (void)(stream)
#endif

#include "board.h"

static SOCKET listener, connection;

static void require(bool is_done)
{
    if (!is_done) {
        perror("cannot serve on 127.0.0.1");
        exit(1);
    }
}

static void await_connection(void)
{
    connection = accept(listener, NULL, NULL);
    require(connection != INVALID_SOCKET);
}

void uart_open(void)
{
    struct sockaddr_in address;
    socklen_t size = sizeof address;
#ifdef _WIN32
    WSADATA version;
    require(WSAStartup(MAKEWORD(2, 2), &version) == 0);
#else
    signal(SIGPIPE, SIG_IGN);
#endif
    memset(&address, 0, sizeof address);
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(0x7F000001u);
    listener = socket(AF_INET, SOCK_STREAM, 0);
    require(bind(listener, (struct sockaddr *)&address, size) == 0 && listen(listener, 1) == 0);
    require(getsockname(listener, (struct sockaddr *)&address, &size) == 0);
    fprintf(stderr, "waiting for connection on 127.0.0.1:%u\n", (unsigned)ntohs(address.sin_port));
    fflush(stderr);
    await_connection();
}

uint8_t uart_read(void)
{
    uint8_t byte;
    while (recv(connection, (char *)&byte, 1u, 0) != 1) {
        closesocket(connection);
        await_connection();
    }
    return byte;
}

/* As on a wire, what nobody listens to is lost. */
void uart_write(const uint8_t *bytes, size_t count) { (void)send(connection, (const char *)bytes, (length_t)count, 0); }

size_t bulk_read(void *bytes, size_t count)
{
    BINARY(stdin);
    return fread(bytes, 1u, count, stdin);
}

void bulk_write(const void *bytes, size_t count)
{
    BINARY(stdout);
    fwrite(bytes, 1u, count, stdout);
}

cost_t measure(void (*call)(void))
{
    const cost_t unmeasured = {0u, 0u};
    call();
    return unmeasured;
}
