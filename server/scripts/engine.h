/* Runs Lua scripts. Each worker has its own engine, which is created for its first script. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/scripts/script_cache.h"

#define NOSCRIPT_ERROR "NOSCRIPT No matching script. Please use EVAL."

struct invocation {
    const struct slice *source; /* or NULL, for the cached script with this digest */
    struct digest digest;
    bool load_only, read_only;
    const struct slice *keys, *args;
    const uint64_t *hashes; /* of the keys */
    size_t key_count, arg_count;
};

/* Replies with the script's result, or with its digest if `load_only`. The shards of its keys must
 * be locked. It begins an undoable operation, which the caller must end. Any failure becomes an
 * error reply, or the call is set to run again if it must wait for another script (see
 * isolation.h). */
void engine_run(struct call *call, const struct invocation *invocation);

bool engine_has(const struct call *call, const struct digest *digest);
/* Drops every script, for all workers. */
void engine_flush(struct call *call);
/* Frees the worker's Lua state if another worker has flushed the scripts, script-memory has been
 * lowered, or it is idle in a nearly full cache. Each worker calls it now and then. */
void engine_sync(struct call *call);
/* Frees the worker's engine, if it has one. */
void engine_close(struct call *call);
