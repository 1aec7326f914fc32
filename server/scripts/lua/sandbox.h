/* A script's environment: the safe part of Lua's libraries, in read-only tables. Functions that
 * take a lua_State can raise a Lua error, so call them in protected mode. */
#pragma once

#include "server/scripts/lua/liblua.h"

/* Creates the globals. Pops the table on top of the stack, which becomes `redis`. */
void sandbox_open(lua_State *L);

/* Pops the top value and assigns it to a global, bypassing the read-only proxy. */
void sandbox_set(lua_State *L, const char *name);

/* Clears KEYS and ARGV, and reseeds math.random(). */
void sandbox_reset(lua_State *L);

/* Lua's standard libraries (library.c). */

/* Opens the libraries, removes the functions that could reach outside the sandbox, and wraps those
 * that could evade the guard's limits. */
void library_open(lua_State *L);
/* Reseeds math.random(). */
void library_reseed(void);

/* The __newindex of read-only tables. A table that has it cannot be changed, even by rawset(). */
int library_refuse_write(lua_State *L);

/* Wrappers for the string functions that take patterns (patterns.c). Each has the original function
 * as its upvalue. */

int patterns_find(lua_State *L);
int patterns_match(lua_State *L);
int patterns_gmatch(lua_State *L);
int patterns_gsub(lua_State *L);
