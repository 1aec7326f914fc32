/* Servers that the harness does not manage: other programs, or a plrud that is killed and restarted
 * on the same port. The test must stop them. After a failure they die with the test program. */
#pragma once

#include "tests/integration/support/harness.h"

/* Runs a command and waits until daemon->port accepts connections. The caller takes that port from
 * server_spare_port(). */
void daemon_start(struct server *daemon, const char *format, ...) PRINTF_LIKE(2, 3);

/* Sends the signal, and waits for the exit. Only SIGTERM has to end in status 0. */
void daemon_stop(struct server *daemon, int signal);
