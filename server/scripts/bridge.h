/* The `redis` table: a script's way to the commands. */
#pragma once

#include "server/dispatch/call.h"
#include "server/scripts/lua/guard.h"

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
