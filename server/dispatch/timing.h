/* Times commands for INFO commandstats and SLOWLOG, without slowing them.
 *
 * Reading the precise clock twice would add a fifth to the cost of a pipelined GET. So FAST
 * commands in a batch are timed by the kernel's coarse clock, which is almost free to read and
 * ticks every few milliseconds. Each command is then charged a whole tick or nothing, which is
 * right on average and enough to catch a slow command. A request that is sampled
 * (request_sampling.h) always gets the precise clock. */
#pragma once

#include "server/dispatch/call_context.h"

/* Chooses the clock. Call it before running `requests` requests one after another. */
void timing_begin_batch(struct call *call, size_t requests);

/* Runs the call's handler, whose shards must be locked, and counts it as command `id`. A call whose
 * output fails is not counted. */
void timing_run(struct call *call, unsigned id);
