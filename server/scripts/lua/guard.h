/* Holds a Lua state to its limits of time, memory and C stack.
 *
 * A script that passes one is stopped: an error is raised in it, and raised again wherever it is
 * caught. The checks run at every call, every few instructions and every few allocations. Library
 * functions that could work for long in between have their own, in library.c and patterns.c.
 *
 * Lua grows a table's array part and then its hash part. If memory is refused in between, the table
 * loses keys, and a walk over it may never end. So every refusal is a stop, after which neither the
 * script nor its reply goes on; and no table that outlives a script has an integer key. */
#pragma once

#include "server/scripts/lua/liblua.h"
#include "server/scripts/lua/stack.h"

enum stop { NOT_STOPPED, STOP_TIME, STOP_DEPTH, STOP_SCRIPT_MEMORY, STOP_MAXMEMORY };

struct guard {
    lua_State *state; /* or NULL */
    struct stack stack;
    enum stop stop;
    int64_t deadline; /* by clock_usec() */
    size_t unclocked; /* work since the clock was read, counted in bytes */

    size_t used, limit;
    size_t collect_at;
    size_t ever_allocated;
};

/* Around each script. Between scripts there is no deadline, and no limit but maxmemory. */
void guard_begin(struct guard *guard, int64_t msec, size_t memory);
void guard_end(struct guard *guard);

/* Makes `guard->state`, with no libraries. False if there is no memory. */
bool guard_open_state(struct guard *guard);
void guard_close_state(struct guard *guard);

struct guard *guard_of(lua_State *L);

/* Raises an error if the script must stop. */
void guard_check(lua_State *L);
/* Stops it, and does not return. */
void guard_stop(lua_State *L, enum stop stop);

/* For pushing many strings. Finding one that Lua has already can be slow, and allocates nothing. */
void guard_push_slice(lua_State *L, struct slice bytes);

/* Collects all garbage. It can raise an error. */
void guard_collect(lua_State *L);

/* Like luaL_loadbuffer(), but it keeps to the deadline and refuses bytecode. */
int guard_compile(lua_State *L, struct slice source, const char *name);
