/* Runs memcached requests, all on database 0. */
#pragma once

#include "protocol/memcached/message.h"
#include "server/dispatch/call_context.h"

/* Locks the request's shards, runs it and replies. The shards stay locked. If the output has
 * failed, nothing has changed. After MC_UNFINISHED the request must be run again, for the next part
 * of its reply. `hash` is the hash of the request's key, if it has a key. `last_cas` is the
 * worker's own, and starts at 0. */
enum mc_status mc_run(struct call *call, uint64_t *last_cas, const struct mc_request *request,
                      uint64_t hash);

/* Carries out a delayed flush_all that is due by `time`, unless a long script holds a shard.
 * Returns when the pending flush is due, or 0 if there is none. Only the first worker may call
 * this, between rounds. */
msec_t mc_flush_if_due(struct call *call, msec_t time);
