/* What the first worker does besides serving: the store's upkeep, the clock, and signals. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "server/core/server.h"

struct housekeeping {
    struct server *server;
    struct store_session *session;
    struct event tick, signal;
    int signal_fd;
    bool upkeep_due;

    msec_t sampled_at;
    uint64_t commands_then;
};

/* Blocks the signals that it handles, so call it before any thread is started. */
bool housekeeping_start(struct housekeeping *house, struct server *server,
                        struct store_session *session, struct event_base *base);
/* The events must have gone with their base. */
void housekeeping_close(struct housekeeping *house);

/* A chore for worker_run(). */
bool housekeeping_step(void *house);
