/* The port to POSIX: agent NAME DEVICE. That is a pseudo-terminal, or a port whose speed stty has set. */
#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "session.h"

enum { BAD_INPUT = 2, FAILED = 3, TICK_MS = 20 };

static const char *device;
static FILE *line;
static Session session;

static void fail(int status, const char *cause) {
    fprintf(stderr, "agent: %s: %s\n", device, cause);
    exit(status);
}

static int open_raw(void) {
    struct termios settings;
    int fd = open(device, O_RDWR | O_NOCTTY);
    if (fd < 0 || tcgetattr(fd, &settings) < 0) fail(BAD_INPUT, strerror(errno));
    settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
    settings.c_cflag = (settings.c_cflag & ~(tcflag_t)(CSIZE | PARENB | CSTOPB)) | CS8 | CREAD | CLOCAL;
    settings.c_cc[VMIN] = 1;
    if (tcsetattr(fd, TCSAFLUSH, &settings) < 0) fail(BAD_INPUT, strerror(errno));
    return fd;
}

static void write_byte(uint8_t byte) {
    putc(byte, line);
}

/* The pause before a hello counts from when the last byte has left. */
static void drain(void) {
    if (fflush(line) == 0) tcdrain(fileno(line));
}

static uint32_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

int main(int count, char **arguments) {
    if (count != 3 || !arguments[1][0] || strlen(arguments[1]) > MAX_NAME_BYTES) {
        fprintf(stderr, "usage: agent NAME DEVICE\n");
        return BAD_INPUT;
    }
    device = arguments[2];
    struct pollfd port = {.fd = open_raw(), .events = POLLIN};
    line = fdopen(port.fd, "w");
    if (!line || setvbuf(line, NULL, _IOFBF, BUFSIZ) != 0) fail(FAILED, strerror(errno));

    char instance[32];
    snprintf(instance, sizeof instance, "%lx-%lx", (unsigned long)getpid(), (unsigned long)now_ms());
    session_start(&session, arguments[1], instance, write_byte);
    for (drain(); session.state == RUNNING; drain()) {
        session_tick(&session, now_ms());
        drain();
        if (poll(&port, 1, TICK_MS) <= 0) continue;
        uint8_t bytes[1024];
        ssize_t size = read(port.fd, bytes, sizeof bytes);
        if (size <= 0) fail(FAILED, "the line has gone");
        for (ssize_t i = 0; i < size; i++) session_receive(&session, bytes[i]);
    }
    if (session.state == ENDED) return EXIT_SUCCESS;
    fputs("agent: refused: ", stderr);
    for (size_t i = 0; i < session.refusal.size; i++) {
        putc(session.refusal.bytes[i] < ' ' ? '?' : session.refusal.bytes[i], stderr);
    }
    putc('\n', stderr);
    return FAILED;
}
