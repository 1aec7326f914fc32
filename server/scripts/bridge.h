/* The `redis` table, through which a script runs commands. Functions that take a lua_State can
 * raise a Lua error. */
#pragma once

#include "protocol/output.h"
#include "server/dispatch/call_context.h"
#include "server/scripts/isolation.h"
#include "server/scripts/lua/guard.h"
#include "server/scripts/lua/liblua.h"

#define FEW_ARGUMENTS 32

struct bridge {
    struct output replies; /* the current command's reply; first, so that grow() can cast it */
    struct guard *guard;
    struct isolation *isolation;
    struct call *call;
    void *many_arguments; /* the argv and hashes of a command that has more than a few */
    bool read_only;

    struct slice argv[FEW_ARGUMENTS];
    uint64_t hashes[FEW_ARGUMENTS];
    char small_reply[2 * REPLY_SMALL];
};

/* Pushes the `redis` table. The bridge must last as long as the Lua state. */
void bridge_push_table(lua_State *L, struct bridge *bridge);

/* Call these before and after each script. bridge_end() frees the buffers. */
void bridge_begin(struct bridge *bridge, struct guard *guard, struct isolation *isolation);
void bridge_end(struct bridge *bridge);

/* Conversion between RESP replies and Lua values, by Redis's rules (values.c). */

/* Pushes a reply as a Lua value, and returns the end of the reply. The reply is not validated, so
 * it must be a complete one that this server wrote. */
const char *value_push(lua_State *L, const char *reply);

/* Replaces the value on top of the stack with the table {field = value}. */
void value_wrap(lua_State *L, const char *field);

/* The text of an {err = ...} table, as it is sent. */
struct slice without_final_newlines(const char *text);

/* Pops the top value and writes it as a reply. `has_booleans` is true if the script has called
 * redis.setresp(3). */
void value_reply(lua_State *L, struct output *out, bool has_booleans);
