/* Serving memcached's clients from database 0. */
#pragma once

#include "protocol/memcached/message.h"
#include "server/commands/memcached/handler.h"
#include "server/dispatch/call_context.h"

/* A worker's own. */
struct mc_service {
    struct call *call;
    struct cas_source cas_source;
};

/* Locks what the request needs, runs it and replies. The shards stay locked. If the output has
 * failed, nothing has changed. `hash` is that of the key, if there is one. */
enum mc_status mc_run(struct mc_service *service, const struct mc_request *request, uint64_t hash);

/* For the first worker, between rounds: carries out a delayed flush_all that is due by `time`.
 * Returns when the next is due, or 0. */
msec_t mc_flush_if_due(struct call *call, msec_t time);
