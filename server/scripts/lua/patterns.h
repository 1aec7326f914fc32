/* The functions of Lua's string library that take patterns, made safe to call.
 *
 * Lua's matcher can take exponential time, recurses without a limit, and cannot be interrupted. So
 * each search is first rehearsed by a matcher that takes the same steps but watches the clock and
 * its depth. Only a search that came to an end there is given to Lua.
 *
 * Each of these has the original function as its upvalue. */
#pragma once

#include "server/scripts/lua/liblua.h"

int patterns_find(lua_State *L);
int patterns_match(lua_State *L);
int patterns_gmatch(lua_State *L);
int patterns_gsub(lua_State *L);
