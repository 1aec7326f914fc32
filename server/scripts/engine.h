/* Runs Lua scripts.
 *
 * The server has one engine, made for the first script. Whoever calls these has every shard
 * locked, which makes a script atomic and is all the locking that the engine needs. */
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

/* Answers the call: with the script's result, or its digest if it is only to be loaded. */
void engine_run(struct call *call, const struct invocation *invocation);

/* These take NULL for an engine that is not yet made. */
bool engine_has(struct engine *engine, const struct digest *digest);
void engine_flush(struct engine *engine);
