#include "server/system/notify.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "server/system/clock.h"
#include "server/system/log.h"

#define EXTENSION_USEC 60000000
/* A change of state is sent only once, so it waits this long for room in systemd's queue. */
#define SEND_TIMEOUT_SECONDS 5

void notifier_open(struct notifier *notifier)
{
    const char *name = getenv("NOTIFY_SOCKET");
    size_t len = name ? strlen(name) : 0;

    *notifier = (struct notifier){.address.sun_family = AF_UNIX};
    if (!len)
        return;
    if ((*name != '/' && *name != '@') || len >= sizeof notifier->address.sun_path) {
        log_line(LOG_WARNING, "NOTIFY_SOCKET is not the address of a Unix socket: %s", name);
        return;
    }
    notifier->fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (notifier->fd < 0) {
        log_line(LOG_WARNING, "cannot notify systemd: %s", strerror(errno));
        return;
    }
    setsockopt(notifier->fd, SOL_SOCKET, SO_SNDTIMEO,
               &(struct timeval){.tv_sec = SEND_TIMEOUT_SECONDS}, sizeof(struct timeval));
    memcpy(notifier->address.sun_path, name, len);
    if (*name == '@')
        notifier->address.sun_path[0] = '\0'; /* the abstract namespace */
    notifier->address_len = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + len);
}

void notifier_close(struct notifier *notifier)
{
    if (notifier->address_len)
        close(notifier->fd);
}

enum delivery { ONCE, REPEATED };

/* A REPEATED message is dropped if the queue is full, since another will follow. The socket is not
 * connected, because systemd may replace its end. */
PRINTF_LIKE(3, 4)
static void send_state(const struct notifier *notifier, enum delivery delivery, const char *format,
                       ...)
{
    char text[256];
    va_list args;

    if (!notifier->address_len)
        return;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);

    ssize_t sent = TEMP_FAILURE_RETRY(
        sendto(notifier->fd, text, strlen(text), delivery == REPEATED ? MSG_DONTWAIT : 0,
               (const struct sockaddr *)&notifier->address, notifier->address_len));

    if (sent < 0 && delivery == ONCE)
        log_line(LOG_WARNING, "cannot notify systemd: %s", strerror(errno));
}

void notify_progress(const struct notifier *notifier, const char *status)
{
    send_state(notifier, REPEATED, "EXTEND_TIMEOUT_USEC=%d\nSTATUS=%s", EXTENSION_USEC, status);
}

void notify_ready(const struct notifier *notifier)
{
    send_state(notifier, ONCE, "READY=1\nSTATUS=serving");
}

void notify_reloading(const struct notifier *notifier)
{
    send_state(notifier, ONCE, "RELOADING=1\nMONOTONIC_USEC=%" PRId64 "\nSTATUS=reloading",
               clock_usec());
}

void notify_stopping(const struct notifier *notifier)
{
    send_state(notifier, ONCE, "STOPPING=1\nSTATUS=stopping");
}

void notify_alive(const struct notifier *notifier)
{
    send_state(notifier, REPEATED, "WATCHDOG=1");
}
