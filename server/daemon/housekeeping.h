/* What the first worker does besides serving: the store's upkeep, the clock, and signals. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "server/config/sources.h"
#include "server/state/server.h"

#define MAX_RELOAD_HOOKS 4

enum reload_phase { RELOAD_BEFORE, RELOAD_AFTER };

typedef void reload_fn(void *context, enum reload_phase phase);

struct housekeeping {
    struct server *server;
    struct store_session *session;
    struct event tick, signal;
    int signal_fd;
    bool maintenance_due;
    int64_t yielded_at; /* by clock_usec(), if the last slice left work undone */

    struct sources *sources;
    struct reload_hook {
        reload_fn *run;
        void *context;
    } hooks[MAX_RELOAD_HOOKS];
    size_t hook_count;

    msec_t sampled_at;
    uint64_t commands_then;
};

/* Makes a SIGHUP that comes during the start wait, where it would end the process. */
void housekeeping_defer_reloads(void);

/* Blocks the signals that it handles, so call it before any thread is started. */
bool housekeeping_start(struct housekeeping *housekeeping, struct server *server,
                        struct sources *sources, struct store_session *session,
                        struct event_base *base);
/* The events must have gone with their base. */
void housekeeping_close(struct housekeeping *housekeeping);

/* After housekeeping_start(): has the first worker call `run`, with no lock held, before and after
 * the settings are read again on SIGHUP, whatever comes of that. Hooks nest: the first one added
 * is the first before and the last after. */
void housekeeping_on_reload(struct housekeeping *housekeeping, reload_fn *run, void *context);

/* A chore for worker_run(). */
bool housekeeping_step(void *housekeeping);

/* Reading the settings again while serving.
 *
 * An option changes only if its sources have changed since they were last read. So a SIGHUP that
 * is sent for a new certificate does not undo CONFIG SET. */

/* Applies every change that is live, or none, and logs what came of it. No shard may be locked. */
void reload_settings(struct server *server, struct store_session *session, struct sources *sources);
