#include "server/daemon/watchdog.h"

#include <stdlib.h>
#include <unistd.h>

#include "server/system/log.h"

#define PINGS_PER_TIMEOUT 4
#define MIN_PERIOD_USEC 1000
#define MISSES_TO_LOG 2

/* A worker clears ping_pending when it next reads its mailbox, so pings add no work to requests. */
static void ping_workers(struct server *server)
{
    for (size_t i = 0; i < server->worker_count; i++) {
        atomic_store(&server->workers[i].mailbox.ping_pending, true);
        mailbox_wake(&server->workers[i].mailbox);
    }
}

static void on_timer(evutil_socket_t fd, short what, void *arg)
{
    struct watchdog *watchdog = arg;
    struct server *server = watchdog->server;

    (void)fd, (void)what;
    for (unsigned i = 0; i < server->worker_count; i++) {
        if (!atomic_load(&server->workers[i].mailbox.ping_pending))
            continue;
        if (++watchdog->missed == MISSES_TO_LOG)
            log_line(LOG_WARNING, "worker %u does not respond; the watchdog is not notified", i);
        return;
    }
    watchdog->missed = 0;
    notify_alive(watchdog->notifier);
    ping_workers(server);
}

static long long number_from(const char *variable, long long fallback)
{
    const char *text = getenv(variable);

    return text ? strtoll(text, NULL, 10) : fallback;
}

bool watchdog_start(struct watchdog *watchdog, struct server *server,
                    const struct notifier *notifier, struct event_base *base)
{
    long long timeout = number_from("WATCHDOG_USEC", 0);
    long long period = MAX(timeout / PINGS_PER_TIMEOUT, MIN_PERIOD_USEC);

    if (timeout <= 0 || number_from("WATCHDOG_PID", getpid()) != getpid())
        return true;
    *watchdog = (struct watchdog){.server = server, .notifier = notifier};
    event_assign(&watchdog->timer, base, -1, EV_PERSIST, on_timer, watchdog);
    return event_add(&watchdog->timer, &(struct timeval){period / 1000000, period % 1000000}) == 0;
}
