/* What the server tells systemd about its state. Without NOTIFY_SOCKET nothing is sent.
 *
 * This speaks the protocol of sd_notify(3), one datagram of NAME=value lines, which systemd
 * documents as stable. libsystemd and the libraries that it needs would take several MiB out of
 * maxmemory. */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

struct notifier {
    int fd;
    struct sockaddr_un address;
    socklen_t address_len; /* 0 if nobody listens */
};

void notifier_open(struct notifier *notifier);
void notifier_close(struct notifier *notifier);

/* Shows `status`, and puts off the timeout of the start or the stop. */
void notify_progress(const struct notifier *notifier, const char *status);
/* Also ends a reload. */
void notify_ready(const struct notifier *notifier);
void notify_reloading(const struct notifier *notifier);
void notify_stopping(const struct notifier *notifier);
void notify_alive(const struct notifier *notifier);
