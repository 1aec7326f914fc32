/* What happens as a script runs for longer.
 *
 * - After SLOW_USEC, requests for its shards step aside, so that their workers serve others. Its
 * own worker turns its event loop now and then, for new connections and systemd's watchdog. It is
 * stopped if the server is.
 * - After busy-reply-threshold, the requests that wait for it get BUSY, and SCRIPT KILL stops it.
 * - After script-time-limit of CPU time it is stopped. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/scripts/lua/guard.h"

/* Starts as zeros. The clocks are first read at the first tick, which most scripts never reach. */
struct slow_script {
    int64_t began_at;     /* in microseconds */
    int64_t cpu_began_at; /* in nanoseconds; moved on by the time spent serving others */
};

enum stop slow_script_tick(struct slow_script *slow, struct call *call);
/* Call it when the script has ended. Returns true if it was slow. */
bool slow_script_end(struct slow_script *slow, struct call *call);

/* Stops every script that is busy. Returns false if there is none. */
bool slow_script_kill(struct server *server);
