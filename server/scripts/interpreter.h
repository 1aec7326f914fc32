/* A worker's Lua state, and the scripts that it has compiled. The state is opened for the first
 * script, cleaned between scripts, and closed when its memory is wanted back. Functions that take a
 * lua_State can raise a Lua error. */
#pragma once

#include "server/scripts/bridge.h"
#include "server/scripts/script_cache.h"

/* The upvalues of `run`. */
enum { REAL_GLOBALS = 1, ERROR_HANDLER };

struct interpreter {
    lua_CFunction run, error_handler;
    struct guard guard;
    struct bridge bridge;
    struct script_cache compiled; /* the functions are in Lua's registry, keyed by address */

    size_t empty_bytes; /* of a state with its libraries */
    size_t memory;      /* script-memory, as of the latest script */
    uint64_t flushes;   /* of the shared cache, as of the latest script */
    msec_t used_at;
};

/* Calls `run` in protected mode, after opening the state if need be. Returns Lua's status. The
 * state is NULL afterwards if it could not be opened. */
int interpreter_run(struct interpreter *interpreter);
/* Compiles `source`, and gives the script to `compiled`, which is kept within `max_bytes`. Returns
 * false, with Lua's message on the stack, if the source is invalid. */
bool interpreter_compile(lua_State *L, struct script *script, struct slice source,
                         size_t max_bytes);

/* Call it after each script. Collects garbage if there is much. */
void interpreter_clean(struct interpreter *interpreter, const struct call *call);
/* Closes the state in the cases that engine_sync() names. */
void interpreter_sync(struct interpreter *interpreter, const struct call *call, uint64_t flushes);
void interpreter_close_state(struct interpreter *interpreter, const struct call *call);
