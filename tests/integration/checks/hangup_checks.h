/* Helpers for tests of clients that close the connection without reading their replies. */
#pragma once

#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "tests/integration/support/harness.h"

/* Enough to need several reads and event loop turns, yet few enough to fit in a socket buffer. */
enum { MAX_INCREMENTS = 3000 };

/* A pipeline of `INCR n`. Valid until the next call. */
static inline const char *increments(int count)
{
    static char text[MAX_INCREMENTS * sizeof("INCR n\r\n")];
    char *end = text;

    while (count--)
        end = stpcpy(end, "INCR n\r\n");
    return text;
}

static inline void server_freeze(const struct server *server)
{
    assert_return_code(kill(server->process.pid, SIGSTOP), 0);
    assert_int_equal(waitpid(server->process.pid, NULL, WUNTRACED), server->process.pid);
}

static inline void server_thaw(const struct server *server)
{
    assert_return_code(kill(server->process.pid, SIGCONT), 0);
}

/* Waits until the server's kernel has all that was sent, and makes close() send a reset. */
static inline void prepare_reset(int fd)
{
    int unsent;

    wait_until(ioctl(fd, TIOCOUTQ, &unsent) == 0 && !unsent);
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
}

/* Waits until all other clients are gone, asserts that `n` equals `count`, and deletes it. */
static inline void expect_increments(struct client *client, int count)
{
    wait_until(info_number(client, "connected_clients") == 1);
    assert_int_equal(ask_integer(client, "INCRBY n 0"), count);
    expect(client, "DEL n", ":1");
}
