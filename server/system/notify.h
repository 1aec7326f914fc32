/* Reports the server's state to systemd. Without NOTIFY_SOCKET nothing is sent. Failures are not
 * fatal: a lost change of state is logged, and a lost progress report or keep-alive is ignored.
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
    socklen_t address_len; /* 0 if notifications are off */
};

void notifier_open(struct notifier *notifier);
void notifier_close(struct notifier *notifier);

/* Shows `status` in systemctl, and extends the timeout for starting or stopping. */
void notify_progress(const struct notifier *notifier, const char *status);
/* Call it at the end of start-up, and at the end of each reload. */
void notify_ready(const struct notifier *notifier);
void notify_reloading(const struct notifier *notifier);
void notify_stopping(const struct notifier *notifier);
/* Sends the watchdog's keep-alive. */
void notify_alive(const struct notifier *notifier);
