/* Replies to Lua values and back, by Redis's rules. */
#pragma once

#include "protocol/output.h"
#include "server/scripts/lua/liblua.h"

/* Pushes the value of a whole reply that this server wrote, and returns where that ends. */
const char *value_push(lua_State *L, const char *reply);

/* Replaces the value on top of the stack with a table that has it as its only field. */
void value_wrap(lua_State *L, const char *field);

/* Writes the value on top of the stack as a reply, and takes it. It can raise an error.
 * `has_booleans` is for a script that has chosen RESP3. */
void value_reply(lua_State *L, struct output *out, bool has_booleans);
