/* A worker: one thread, one libevent loop, and the connections that were dealt to it.
 *
 * Events only mark connections as ready. After each pass of the loop the worker serves them in
 * rounds: read from all, run their requests, write to all. */
#pragma once

#include <event2/event.h>

#include "server/dispatch/registry.h"
#include "server/state/server.h"

struct worker;

/* Work to do between rounds, a little at a time. Returns true while there is more. */
typedef bool background_task_fn(void *context);

/* Returns NULL on failure. It allocates through the calling thread's session. */
struct worker *worker_open(struct server *server, struct worker_shared *shared,
                           const struct registry *registry, struct error_text *err);
void worker_close(struct worker *worker);

/* For adding events before the worker runs. */
struct event_base *worker_base(const struct worker *worker);

/* Serves on the calling thread until the server stops. The chore may be NULL. */
void worker_run(struct worker *worker, struct store_session *session, background_task_fn *task,
                void *context);
