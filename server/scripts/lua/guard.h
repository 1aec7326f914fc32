/* Enforces a Lua state's limits on time, memory and C stack.
 *
 * A script that exceeds a limit is stopped: an error is raised in it, and raised again wherever it
 * is caught. The checks run at every call, every few instructions and every few allocations.
 * Library functions that could run for long between checks make their own.
 *
 * Lua grows a table's array part and then its hash part. If an allocation fails in between, the
 * table loses keys, and iterating over it may never end. So every failed allocation stops the
 * script, whose reply is then abandoned too; and no table that outlives a script gains an integer
 * key.
 *
 * Scripts run on their worker's stack, which has SCRIPT_STACK bytes of address space for them.
 * Nearly all stay shallow, so only a little always counts against maxmemory. For a script that goes
 * deeper the rest is counted too, and is returned to the kernel when it ends. */
#pragma once

#include <stdint.h>

#include "server/scripts/lua/liblua.h"

enum stop {
    NOT_STOPPED,
    STOP_TIME,
    STOP_KILLED,
    STOP_DEPTH,
    STOP_SCRIPT_MEMORY,
    STOP_MAXMEMORY,
    STOP_REFUSED, /* a command was refused; see call_refuse() */
    STOP_CONFLICT,
};

struct guard;

/* Called every few milliseconds while a script runs. It may stop the script, and must not use Lua.
 */
typedef enum stop guard_tick_fn(struct guard *guard);
/* Asked when a script needs more than its share of the memory limit. False stops it with
 * STOP_CONFLICT. */
typedef bool guard_share_fn(struct guard *guard);

struct guard {
    lua_State *state;   /* or NULL */
    lua_State *running; /* the state, or one of its coroutines */
    lua_State *resumer; /* the one in the innermost call of coroutine.resume() */
    guard_tick_fn *tick;
    guard_share_fn *may_exceed_share;
    enum stop stop;
    uint64_t run; /* counts scripts, so that a library can tell when to forget its settings */

    int64_t coarse_nsec;    /* the coarse clock at the last tick, or 0 between scripts */
    size_t unchecked_bytes; /* work since the clock was read, counted in bytes */

    size_t used, limit, share;
    size_t collect_at; /* the hook collects garbage once `used` exceeds this */
    size_t ever_allocated;

    char *stack_top;                  /* the frame in which the script began */
    void *shallow_stack, *deep_stack; /* their charges; the second is usually NULL */
};

/* The guard must be zeroed. Returns false if there is no memory. */
bool guard_init(struct guard *guard, guard_tick_fn *tick, guard_share_fn *may_exceed_share);
void guard_close(struct guard *guard);

/* Call these before and after each script, from the function that calls into Lua. Between scripts
 * there is no tick, and no memory limit but maxmemory. */
void guard_begin(struct guard *guard, size_t memory, size_t share);
void guard_end(struct guard *guard);

/* Creates `guard->state`, with no libraries. Returns false if there is no memory. */
bool guard_open_state(struct guard *guard);
void guard_close_state(struct guard *guard);

struct guard *guard_of(lua_State *L);

/* Runs the tick if it is due, and raises a Lua error if the script has been stopped. */
void guard_check(lua_State *L);
/* Like guard_check(), for a loop in C that has just handled `bytes`. It seldom reads the clock. */
void guard_count(lua_State *L, size_t bytes);
/* Raises a Lua error if the C stack is too deep. Call it at each level of a recursion in C. */
void guard_check_stack(lua_State *L);
/* Records the reason and raises a Lua error. */
_Noreturn void guard_stop(lua_State *L, enum stop stop);

/* True if the script may use this much memory. Otherwise it sets `guard->stop`. */
bool guard_allows(struct guard *guard, size_t bytes);

/* Like push_slice(), but checks the time; use it to push many strings. Pushing a string that
 * Lua has already interned can be slow, and skips the allocator's check. */
void guard_push_slice(lua_State *L, struct slice bytes);

/* Runs a full garbage collection, which can raise a Lua error. */
void guard_collect(lua_State *L);

/* Like luaL_loadbuffer(), but refuses bytecode and sources above 1 GiB, and raises a Lua error if
 * the script is stopped meanwhile. */
int guard_compile(lua_State *L, struct slice source, const char *name);
