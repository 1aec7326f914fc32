/* Converts RESP replies to Lua values and back. */
#include <stdio.h>
#include <stdlib.h>

#include "protocol/reply.h"
#include "server/scripts/bridge.h"
#include "server/scripts/lua/guard.h"

#define MAX_NESTING 500
#define SLOTS_PER_LEVEL 6
#define VERBATIM_PREFIX (sizeof "txt:" - 1)

void value_wrap(lua_State *L, const char *field)
{
    lua.createtable(L, 0, 1);
    lua.insert(L, -2);
    lua.setfield(L, -2, field);
}

static const char *push_array(lua_State *L, const char *next, int count)
{
    lua.createtable(L, count, 0);
    for (int i = 1; i <= count; i++) {
        next = value_push(L, next);
        lua.rawseti(L, -2, i);
    }
    return next;
}

/* In Lua, a set becomes a table whose values are all true. */
static const char *push_map(lua_State *L, const char *next, int count, bool is_set)
{
    lua.createtable(L, 0, count);
    for (int i = 0; i < count; i++) {
        next = value_push(L, next);
        if (is_set)
            lua.pushboolean(L, true);
        else
            next = value_push(L, next);
        lua.rawset(L, -3);
    }
    value_wrap(L, is_set ? "set" : "map");
    return next;
}

/* Pushes a bulk string or an aggregate. `next` points just past the line that gives its size. */
static const char *push_sized(lua_State *L, char type, long size, const char *next)
{
    if (size < 0) {
        lua.pushboolean(L, false);
        return next;
    }
    if (type == '*')
        return push_array(L, next, (int)size);
    if (type == '%' || type == '~')
        return push_map(L, next, (int)size, type == '~');

    struct slice text = {next, (size_t)size};

    guard_push_slice(L, slice_from(text, type == '=' ? VERBATIM_PREFIX : 0));
    return next + size + 2;
}

const char *value_push(lua_State *L, const char *reply)
{
    const char *text = reply + 1, *end = rawmemchr(text, '\r');

    luaL.checkstack(L, SLOTS_PER_LEVEL, "reply is nested too deeply");
    switch (*reply) {
    case '+':
    case '-':
        lua.pushlstring(L, text, (size_t)(end - text));
        value_wrap(L, *reply == '+' ? "ok" : "err");
        break;
    case ':':
        lua.pushinteger(L, strtoll(text, NULL, 10));
        break;
    case ',':
        lua.pushnumber(L, strtod(text, NULL));
        value_wrap(L, "double");
        break;
    case '_':
        lua.pushnil(L);
        break;
    default:
        return push_sized(L, *reply, strtol(text, NULL, 10), end + 2);
    }
    return end + 2;
}

struct value_writer {
    lua_State *L;
    struct output *out;
    bool has_booleans;
    int depth;
};

static void write_value(struct value_writer *writer);

/* NaN and numbers out of range become INT64_MIN, as in Redis on x86-64. */
static int64_t truncated(double number)
{
    return number >= -0x1p63 && number < 0x1p63 ? (int64_t)number : INT64_MIN;
}

static void write_boolean(const struct value_writer *writer, bool value)
{
    if (writer->has_booleans && writer->out->resp3)
        output_printf(writer->out, "#%c\r\n", value ? 't' : 'f');
    else if (writer->has_booleans || value)
        reply_int(writer->out, value);
    else
        reply_null(writer->out);
}

/* Writes the table on top of the stack as a map or a set. */
static void write_map(struct value_writer *writer, bool is_set)
{
    lua_State *L = writer->L;
    size_t count = 0;

    for (lua.pushnil(L); lua.next(L, -2); pop(L, 1))
        count++;
    (is_set ? reply_set : reply_map)(writer->out, count);
    for (lua.pushnil(L); lua.next(L, -2);) {
        lua.pushvalue(L, -2);
        write_value(writer);
        if (is_set)
            pop(L, 1);
        else
            write_value(writer);
    }
}

/* An array ends at its first nil. */
static void write_array(struct value_writer *writer, int table)
{
    lua_State *L = writer->L;
    int count = 0;

    for (; lua.rawgeti(L, table, count + 1), lua.type(L, -1) != LUA_TNIL; pop(L, 1))
        count++;
    reply_array(writer->out, (size_t)count);
    for (int i = 1; i <= count; i++) {
        lua.rawgeti(L, table, i);
        write_value(writer);
    }
}

/* Leaves the field on top of the stack, directly above its table. */
static bool has_field(lua_State *L, int table, const char *name, int type)
{
    lua.settop(L, table);
    return push_field(L, table, name) == type;
}

static void write_table(struct value_writer *writer, int table)
{
    lua_State *L = writer->L;

    if (++writer->depth > MAX_NESTING)
        guard_stop(L, STOP_DEPTH);
    guard_check(L);
    luaL.checkstack(L, SLOTS_PER_LEVEL, "reply is nested too deeply");
    if (has_field(L, table, "err", LUA_TSTRING))
        reply_error(writer->out, "%s", to_slice(L, -1).data);
    else if (has_field(L, table, "ok", LUA_TSTRING))
        reply_status(writer->out, to_slice(L, -1).data);
    else if (has_field(L, table, "double", LUA_TNUMBER))
        reply_double(writer->out, lua.tonumber(L, -1));
    else if (has_field(L, table, "map", LUA_TTABLE))
        write_map(writer, false);
    else if (has_field(L, table, "set", LUA_TTABLE))
        write_map(writer, true);
    else
        write_array(writer, table);
    writer->depth--;
}

static void write_value(struct value_writer *writer)
{
    lua_State *L = writer->L;
    int at = lua.gettop(L), type = lua.type(L, at);

    if (type == LUA_TSTRING)
        reply_bulk(writer->out, to_slice(L, at));
    else if (type == LUA_TNUMBER)
        reply_int(writer->out, truncated(lua.tonumber(L, at)));
    else if (type == LUA_TBOOLEAN)
        write_boolean(writer, lua.toboolean(L, at));
    else if (type == LUA_TTABLE && !writer->out->failed)
        write_table(writer, at);
    else
        reply_null(writer->out);
    lua.settop(L, at - 1);
}

void value_reply(lua_State *L, struct output *out, bool has_booleans)
{
    write_value(&(struct value_writer){L, out, has_booleans, 0});
}
