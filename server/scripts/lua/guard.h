/* Enforces a Lua state's limits on time, memory and C stack.
 *
 * A script that exceeds a limit is stopped: an error is raised in it, and raised again wherever it
 * is caught. The checks run at every call, every few instructions and every few allocations.
 * Library functions that could run for long between checks make their own, in library.c and
 * patterns.c.
 *
 * Lua grows a table's array part and then its hash part. If an allocation fails in between, the
 * table loses keys, and iterating over it may never end. So every failed allocation stops the
 * script, whose reply is then abandoned too; and no table that outlives a script has an integer
 * key. */
#pragma once

#include "server/scripts/lua/liblua.h"
#include "server/scripts/lua/stack.h"

enum stop { NOT_STOPPED, STOP_TIME, STOP_DEPTH, STOP_SCRIPT_MEMORY, STOP_MAXMEMORY };

struct guard {
    lua_State *state; /* or NULL */
    struct stack stack;
    enum stop stop;
    int64_t deadline;       /* by clock_usec() */
    size_t unchecked_bytes; /* work since the clock was read, counted in bytes */

    size_t used, limit;
    size_t collect_at; /* the hook collects garbage once `used` exceeds this */
    size_t ever_allocated;
};

/* Call these before and after each script. Between scripts there is no deadline, and no memory
 * limit but maxmemory. */
void guard_begin(struct guard *guard, int64_t msec, size_t memory);
void guard_end(struct guard *guard);

/* Creates `guard->state`, with no libraries. Returns false if there is no memory. */
bool guard_open_state(struct guard *guard);
void guard_close_state(struct guard *guard);

struct guard *guard_of(lua_State *L);

/* Raises a Lua error if the script has been stopped or is past its deadline. */
void guard_check(lua_State *L);
/* Records the reason and raises a Lua error, so it does not return. */
void guard_stop(lua_State *L, enum stop stop);

/* Like push_slice(), but checks the deadline; use it to push many strings. Pushing a string that
 * Lua has already interned can be slow, and skips the allocator's check. */
void guard_push_slice(lua_State *L, struct slice bytes);

/* Runs a full garbage collection, which can raise a Lua error. */
void guard_collect(lua_State *L);

/* Like luaL_loadbuffer(), but refuses bytecode, and raises a Lua error at the deadline. */
int guard_compile(lua_State *L, struct slice source, const char *name);
