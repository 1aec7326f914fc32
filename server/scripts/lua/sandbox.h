/* What a script sees: the harmless part of Lua's libraries, behind tables that it cannot change. */
#pragma once

#include "server/scripts/lua/liblua.h"

/* Sets the globals up. The table on top of the stack is taken, and becomes `redis`. */
void sandbox_open(lua_State *L);

/* Sets a global to the value on top of the stack, which is taken. */
void sandbox_set(lua_State *L, const char *name);

/* Drops KEYS and ARGV, and seeds math.random() anew. */
void sandbox_reset(lua_State *L);
