/* Servers that the harness does not start: other programs, and a plrud that is killed and comes
 * back on the same port. The test stops them; after a failure they end with the test program. */
#pragma once

#include "tests/integration/support/harness.h"

/* An environment variable, or the fallback if it is unset or empty. */
const char *environment(const char *name, const char *fallback);

/* Runs a command, and returns once daemon->port, which is from server_spare_port(), is served. */
void daemon_start(struct server *daemon, const char *format, ...) PRINTF_LIKE(2, 3);

/* Sends the signal, and waits for the exit. Only SIGTERM has to end in status 0. */
void daemon_stop(struct server *daemon, int signal);
