/* Lua's libraries without what could reach outside, and with stand-ins for the functions that could
 * escape the guard. */
#pragma once

#include "server/scripts/lua/liblua.h"

/* Puts them in the globals. */
void library_open(lua_State *L);
/* Seeds math.random() anew. */
void library_reseed(void);

/* A table that has this as its __newindex cannot be changed, even by rawset(). */
int library_refuse_write(lua_State *L);
