#include "tests/integration/support/daemon.h"

#include <netinet/in.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

const char *environment(const char *name, const char *fallback)
{
    const char *value = getenv(name);

    return value && *value ? value : fallback;
}

static bool is_listening(struct server *daemon)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons((uint16_t)daemon->port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };

    if (process_has_exited(&daemon->process))
        fail_test("the server did not start:\n%s", server_log(daemon));
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool connected = connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0;
    close(fd);
    return connected;
}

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
    wait_until(is_listening(daemon));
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
