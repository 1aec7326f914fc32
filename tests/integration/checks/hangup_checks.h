/* What the tests of clients that hang up without reading share. */
#pragma once

#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "tests/integration/support/harness.h"

/* Enough for several reads and turns, and few enough for a socket to hold. */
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

/* Once all other clients are gone, `n` has this value. It is then deleted. */
static inline void expect_increments(struct client *client, int count)
{
    wait_until(info_number(client, "connected_clients") == 1);
    assert_int_equal(ask_integer(client, "INCRBY n 0"), count);
    expect(client, "DEL n", ":1");
}
