/* The events of a Redis command. */
#pragma once

#include "server/dispatch/dispatch.h"
#include "server/replay/reader/event.h"

typedef bool emit_fn(void *context, struct event *event);

/* Calls `emit` for each event of a request that request_resolve() has accepted, and stops if that
 * returns false. */
bool command_events(const struct request *request, msec_t time, emit_fn *emit, void *context);
