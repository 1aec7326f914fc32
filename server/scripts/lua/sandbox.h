/* What a script sees: the harmless part of Lua's libraries, behind tables that it cannot change. */
#pragma once

#include "server/scripts/lua/liblua.h"

/* Sets the globals up. The table on top of the stack is taken, and becomes `redis`. */
void sandbox_open(lua_State *L);

/* Sets a global to the value on top of the stack, which is taken. */
void sandbox_set(lua_State *L, const char *name);

/* Drops KEYS and ARGV, and seeds math.random() anew. */
void sandbox_reset(lua_State *L);

/* Lua's libraries without what could reach outside, and with stand-ins for the functions that could
 * escape the guard. */

/* Puts them in the globals. */
void library_open(lua_State *L);
/* Seeds math.random() anew. */
void library_reseed(void);

/* A table that has this as its __newindex cannot be changed, even by rawset(). */
int library_refuse_write(lua_State *L);

/* The functions of Lua's string library that take patterns, made safe to call.
 *
 * Lua's matcher can take exponential time, recurses without a limit, and cannot be interrupted. So
 * each search is first rehearsed by a matcher that takes the same steps but watches the clock and
 * its depth. Only a search that came to an end there is given to Lua.
 *
 * Each of these has the original function as its upvalue. */

int patterns_find(lua_State *L);
int patterns_match(lua_State *L);
int patterns_gmatch(lua_State *L);
int patterns_gsub(lua_State *L);
