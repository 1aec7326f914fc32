/* Runs Lua scripts.
 *
 * The server has one engine, created for the first script. The caller of these functions must have
 * every shard locked, which makes a script atomic and is all the locking that the engine needs. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/scripts/script_cache.h"

#define NOSCRIPT_ERROR "NOSCRIPT No matching script. Please use EVAL."

struct invocation {
    struct digest digest;
    const struct slice *source; /* NULL if the script must be in the cache */
    bool load_only, read_only;
    const struct slice *keys, *args;
    size_t key_count, arg_count;
};

/* Replies with the script's result, or with its digest if `load_only`. Any failure, including a
 * lack of memory or of liblua, becomes an error reply. If the call must wait for the client budget
 * (see call_may_commit()), nothing is run. */
void engine_run(struct call *call, const struct invocation *invocation);

/* Look up a cached script; drop all scripts and the Lua state. `engine` is NULL before the first
 * script. */
bool engine_has(struct engine *engine, const struct digest *digest);
void engine_flush(struct engine *engine);
