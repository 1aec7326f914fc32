/* A script's environment: the safe part of Lua's libraries, and Redis's additions, in read-only
 * tables. Functions that take a lua_State can raise a Lua error, so call them in protected mode. */
#pragma once

#include "server/scripts/lua/liblua.h"

/* Creates the globals. The table on top of the stack becomes `redis`, and is replaced there by the
 * real table of globals, which scripts cannot reach. */
void sandbox_open(lua_State *L);

/* The libraries (library.c). */

/* Opens the libraries, removes the functions that could reach outside the sandbox, and wraps those
 * that could evade the guard's limits. */
void library_open(lua_State *L);

/* The __newindex of read-only tables. A table that has it cannot be changed, even by rawset(). */
int library_refuse_write(lua_State *L);

/* The string functions that take patterns (patterns.c). */

int patterns_find(lua_State *L);
int patterns_match(lua_State *L);
int patterns_gmatch(lua_State *L);
int patterns_gsub(lua_State *L);

/* Each of these opens one of the libraries that Redis adds, as luaopen_bit() does. */

int cjson_open(lua_State *L);
int cmsgpack_open(lua_State *L);
int struct_open(lua_State *L);
