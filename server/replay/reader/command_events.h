/* The events of a Redis command. */
#pragma once

#include "server/dispatch/dispatch.h"
#include "server/replay/reader/trace_format.h"

/* Calls reader_emit() for each event of a request that request_resolve() has accepted, and stops if
 * that fails. */
bool command_events(struct trace_reader *reader, const struct request *request, msec_t time,
                    int64_t db);
