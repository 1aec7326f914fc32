/* Feeds systemd's watchdog for as long as every worker keeps coming back to its event loop. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "server/state/server.h"
#include "server/system/notify.h"

struct watchdog {
    struct server *server;
    const struct notifier *notifier;
    struct event timer;
    unsigned missed; /* roll calls in a row that some worker has not answered */
};

/* Does nothing unless WATCHDOG_USEC asks for it. The timer goes with its base. */
bool watchdog_start(struct watchdog *watchdog, struct server *server,
                    const struct notifier *notifier, struct event_base *base);
