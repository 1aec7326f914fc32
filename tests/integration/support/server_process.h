/* Real servers on free loopback ports. The environment says which binaries, and how they run:
 *
 *     PLRUD                the binary under test (build/plrud)
 *     PLRUD_SANITIZED      1 if it was built with a sanitizer
 *     PLRUD_TEST_THREADS   its --threads (2)
 *     PLRUD_TEST_IO_URING  its --io-uring (yes)
 *     REDIS_SERVER         the Redis to compare it with (build/peers/redis-server)
 */
#pragma once

#include "tests/integration/support/process.h"

struct server {
    struct process process;
    int port;
};

const char *server_binary(void);

/* A sanitizer makes the server slow, and its resident memory meaningless. */
bool server_is_sanitized(void);

/* Returns once plrud serves, with any snapshot loaded. The flags override those of the harness. */
struct server *server_start(const char *flags_format, ...) PRINTF_LIKE(1, 2);

/* The same, after a shell command such as `ulimit`. */
struct server *server_start_after(const char *prelude, const char *flags);

struct server *server_start_redis(void);

/* A port for a second listener. It stays reserved until the test program ends. */
int server_spare_port(void);

/* Reserves a free port until the returned socket is closed. The kernel assigns it to nobody else,
 * but a server can still bind it, unless the caller calls listen(). */
int hold_port(int *port);

/* Waits until the server's port accepts connections. Fails the test if the server exits first. */
void server_await_listener(struct server *server);

/* Everything logged so far. Valid until the next call. */
const char *server_log(struct server *server);

/* Sends SIGTERM unless the server has exited, and frees it. Any exit status but 0 fails the test,
 * which is how a sanitizer's report is noticed. */
void server_stop(struct server *server);

void server_stop_all(void);

/* Frees a server that the test does not expect to exit with 0. */
void server_forget(struct server *server);

/* Returns a blocking socket whose reads and writes give up after TEST_TIMEOUT_SECONDS. */
int server_dial(const struct server *server);
