/* The `redis` table: a script's way to the commands. */
#pragma once

#include "protocol/output.h"
#include "server/dispatch/call_context.h"
#include "server/scripts/lua/guard.h"
#include "server/scripts/lua/liblua.h"

struct bridge {
    struct output replies; /* of the script's commands, one at a time; first, for its grow() */
    struct guard *guard;
    struct call *call;
    void *arguments; /* of the latest command */
    bool read_only, has_written;
};

/* Pushes the table. The bridge must last as long as the state. */
void bridge_push_table(lua_State *L, struct bridge *bridge);

/* Around each script. */
void bridge_begin(struct bridge *bridge, struct guard *guard, struct call *call, bool read_only);
void bridge_end(struct bridge *bridge);

/* Replies to Lua values and back, by Redis's rules. */

/* Pushes the value of a whole reply that this server wrote, and returns where that ends. */
const char *value_push(lua_State *L, const char *reply);

/* Replaces the value on top of the stack with a table that has it as its only field. */
void value_wrap(lua_State *L, const char *field);

/* Writes the value on top of the stack as a reply, and takes it. It can raise an error.
 * `has_booleans` is for a script that has chosen RESP3. */
void value_reply(lua_State *L, struct output *out, bool has_booleans);
