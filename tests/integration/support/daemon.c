#include "tests/integration/support/daemon.h"

#include <signal.h>
#include <stdio.h>

void daemon_start(struct server *daemon, const char *format, ...)
{
    char own[2 * KIB], command[sizeof("exec ") + sizeof(own)];
    va_list args;

    va_start(args, format);
    assert_in_range(vsnprintf(own, sizeof(own), format, args), 1, sizeof(own) - 1);
    va_end(args);
    snprintf(command, sizeof(command), "exec %s", own);
    signal(SIGPIPE, SIG_IGN); /* hiredis writes without MSG_NOSIGNAL */
    process_start(&daemon->process, command);
    server_await_listener(daemon);
}

void daemon_stop(struct server *daemon, int signal)
{
    if (process_has_exited(&daemon->process))
        fail_test("the server exited early:\n%s", server_log(daemon));
    kill(daemon->process.pid, signal);
    int status = process_wait(&daemon->process);
    if (signal == SIGTERM && status != 0)
        fail_test("the server exited with status %d:\n%s", status, server_log(daemon));
    process_release(&daemon->process);
}
