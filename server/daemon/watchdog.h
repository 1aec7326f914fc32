/* Sends keep-alives to systemd's watchdog for as long as every worker keeps returning to its event
 * loop. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "server/state/server.h"
#include "server/system/notify.h"

struct watchdog {
    struct server *server;
    const struct notifier *notifier;
    struct event timer;
    unsigned missed; /* timer periods in a row in which some worker has left its ping unanswered */
};

/* Adds a timer to `base` if WATCHDOG_USEC is set for this process. Returns false if the timer
 * cannot be added. Freeing the base removes the timer. */
bool watchdog_start(struct watchdog *watchdog, struct server *server,
                    const struct notifier *notifier, struct event_base *base);
