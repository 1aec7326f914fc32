/* Helpers for the tests of snapshots and sd_notify: a temporary folder and a fake systemd. */
#pragma once

#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "tests/integration/checks/memory_checks.h"

static char folder[32], snapshot[64];

/* Makes `folder` new and empty, with `snapshot` as a path in it. */
static inline void fresh_folder(void)
{
    snprintf(folder, sizeof(folder), "%s", temporary_folder());
    snprintf(snapshot, sizeof(snapshot), "%s/cache", folder);
}

static inline struct server *start_warm(const char *flags)
{
    return server_start("--maxmemory 64mb --snapshot-file %s %s", snapshot, flags);
}

static inline bool has_snapshot(void)
{
    return access(snapshot, F_OK) == 0;
}

/* Opens the fake systemd's socket, and sets NOTIFY_SOCKET for servers started later. A name that
 * starts with @ is abstract. */
static inline int manager_open(const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval timeout = {.tv_sec = TEST_TIMEOUT_SECONDS};
    size_t size = offsetof(struct sockaddr_un, sun_path) + strlen(name);
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    memcpy(address.sun_path, name, strlen(name));
    if (*name == '@')
        address.sun_path[0] = '\0';
    assert_return_code(bind(fd, (struct sockaddr *)&address, (socklen_t)size), 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
    setenv("NOTIFY_SOCKET", name, 1);
    return fd;
}

static inline int manager_in_folder(void)
{
    char path[64];

    snprintf(path, sizeof(path), "%s/notify", folder);
    unlink(path);
    return manager_open(path);
}

static inline void manager_close(int manager)
{
    unsetenv("NOTIFY_SOCKET");
    close(manager);
}

/* Returns the next notification, valid until the next call. With MSG_DONTWAIT, "" if none. */
static inline const char *next_notice(int manager, int flags)
{
    static char text[512];
    ssize_t size = recv(manager, text, sizeof(text) - 1, flags);

    assert_true(size > 0 || flags == MSG_DONTWAIT);
    text[size > 0 ? size : 0] = '\0';
    return text;
}

static inline void await_notice(int manager, const char *part)
{
    while (!strstr(next_notice(manager, 0), part))
        continue;
}

/* Returns the command line for a server that is not expected to finish starting. Valid until the
 * next call. */
static inline const char *command_for(int port, const char *file)
{
    static char command[KIB];

    snprintf(command, sizeof(command),
             "exec '%s' --bind 127.0.0.1 --port %d --threads 2 --maxmemory 64mb --snapshot-file %s",
             server_binary(), port, file);
    return command;
}
