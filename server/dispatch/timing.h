/* Timing commands for INFO commandstats and SLOWLOG, without slowing them.
 *
 * Reading the exact time twice would add a fifth to a pipelined GET. So fast commands in a batch
 * are timed by the kernel's coarse clock, which costs next to nothing and ticks every few
 * milliseconds. Each is then charged a whole tick or none: right on average, and enough to catch a
 * slow one. */
#pragma once

#include "server/dispatch/call_context.h"

/* Call before running `requests` requests one after another. */
void timing_begin_batch(struct call *call, size_t requests);

/* Runs the call's handler and counts it as command number `id`. */
void timing_run(struct call *call, unsigned id);
