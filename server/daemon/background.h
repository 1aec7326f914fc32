/* Gives the store's background work a part of one worker's time, between its passes. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "server/state/server.h"

struct background {
    struct server *server;
    struct store_session *session;
    struct event tick;
    bool is_due;
    int64_t yielded_at; /* when the last slice ended, by clock_usec(); 0 if it finished the work */
};

/* Adds a timer to the worker's event loop. Returns false if there is no memory. */
bool background_start(struct background *background, struct server *server,
                      struct store_session *session, struct event_base *base);

/* The task for worker_run(): runs one time slice, if any work is due. True if work remains. */
bool background_step(void *background);

/* Each key that expires may become a message, so background work waits for the subscribers. */
bool background_must_wait(struct server *server);
