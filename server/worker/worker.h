/* A worker: one thread, one libevent loop, and the connections that the listener assigned to it.
 *
 * Events only mark connections as ready. After each pass of the event loop, the worker serves the
 * ready connections in rounds: read from all, run their requests, write to all. */
#pragma once

#include <event2/event.h>

#include "server/dispatch/registry.h"
#include "server/state/server.h"

struct worker;

/* Does one short step of background work between passes. Returns true while there is more. */
typedef bool background_task_fn(void *context);

/* Allocates the worker through the calling thread's session; see memory_attach(). On failure, sets
 * `err` and returns NULL. */
struct worker *worker_open(struct server *server, struct worker_shared *shared,
                           const struct registry *registry, struct error_text *err);
/* The worker must not be running. */
void worker_close(struct worker *worker);

/* The worker's event loop, for adding events before the worker runs. */
struct event_base *worker_base(const struct worker *worker);

/* Serves on the calling thread until the server stops, and then closes the worker's connections.
 * Aborts if the event loop fails. */
void worker_run(struct worker *worker, struct store_session *session, background_task_fn *task,
                void *context);
