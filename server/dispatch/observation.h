/* What is done around a command while any client can be told of commands or changes: naming its
 * keyspace events, remembering the keys that it reads, and showing it to monitors. */
#pragma once

#include "server/dispatch/dispatch.h"

static inline bool commands_are_observed(const struct call *call)
{
    return UNLIKELY(RELAXED_LOAD(call_server(call)->observers));
}

/* Like timing_run(), for a request that has been loaded into the call. */
void observation_run(struct call *call, const struct request *request);
/* For a request that has been run or refused. As in Redis, CLIENT CACHING holds for one request or
 * transaction, and subcommands of CLIENT do not count. */
void observation_end_caching(struct call *call);

/* Call these around a request from a primary, or one of the memcached protocol. */
void observation_begin(struct call *call, const struct request *request);
void observation_begin_memcached(struct call *call);
void observation_end(struct call *call);
