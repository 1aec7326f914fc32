/* Converts RESP replies to Lua values and back. */
#include <stdio.h>
#include <stdlib.h>

#include "protocol/reply.h"
#include "server/scripts/bridge.h"
#include "server/scripts/lua/guard.h"

#define MAX_NESTING 500
#define SLOTS_PER_LEVEL 8
#define SHORT_TABLE 6
#define VERBATIM_FORMAT 3 /* the length of a format such as "txt" */

void value_wrap(lua_State *L, const char *field)
{
    lua_createtable(L, 0, 1);
    lua_insert(L, -2);
    lua_setfield(L, -2, field);
}

static const char *push_array(lua_State *L, const char *next, int count)
{
    lua_createtable(L, count, 0);
    for (int i = 1; i <= count; i++) {
        next = value_push(L, next);
        lua_rawseti(L, -2, i);
    }
    return next;
}

/* In Lua, a set becomes a table whose values are all true. */
static const char *push_map(lua_State *L, const char *next, int count, bool is_set)
{
    lua_createtable(L, 0, count);
    for (int i = 0; i < count; i++) {
        next = value_push(L, next);
        if (is_set)
            lua_pushboolean(L, true);
        else
            next = value_push(L, next);
        lua_rawset(L, -3);
    }
    value_wrap(L, is_set ? "set" : "map");
    return next;
}

static void push_verbatim(lua_State *L, struct slice text)
{
    lua_createtable(L, 0, 2);
    lua_pushlstring(L, text.data, VERBATIM_FORMAT);
    lua_setfield(L, -2, "format");
    guard_push_slice(L, slice_from(text, VERBATIM_FORMAT + 1));
    lua_setfield(L, -2, "string");
    value_wrap(L, "verbatim_string");
}

/* Pushes a bulk string or an aggregate. `next` points just past the line that gives its size. */
static const char *push_sized(lua_State *L, char type, long size, const char *next)
{
    if (size < 0) {
        lua_pushboolean(L, false);
        return next;
    }
    if (type == '*')
        return push_array(L, next, (int)size);
    if (type == '%' || type == '~')
        return push_map(L, next, (int)size, type == '~');
    if (type == '=')
        push_verbatim(L, (struct slice){next, (size_t)size});
    else
        guard_push_slice(L, (struct slice){next, (size_t)size});
    return next + size + 2;
}

const char *value_push(lua_State *L, const char *reply)
{
    const char *text = reply + 1, *end = rawmemchr(text, '\r');

    luaL_checkstack(L, SLOTS_PER_LEVEL, "reply is nested too deeply");
    switch (*reply) {
    case '+':
    case '-':
        lua_pushlstring(L, text, (size_t)(end - text));
        value_wrap(L, *reply == '+' ? "ok" : "err");
        break;
    case ':':
        lua_pushinteger(L, strtoll(text, NULL, 10));
        break;
    case ',':
        lua_pushnumber(L, strtod(text, NULL));
        value_wrap(L, "double");
        break;
    case '_':
        lua_pushnil(L);
        break;
    default:
        return push_sized(L, *reply, strtol(text, NULL, 10), end + 2);
    }
    return end + 2;
}

struct slice without_final_newlines(const char *text)
{
    size_t len = strlen(text);

    while (len && (text[len - 1] == '\r' || text[len - 1] == '\n'))
        len--;
    return (struct slice){text, len};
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

    for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1))
        count++;
    (is_set ? reply_set : reply_map)(writer->out, count);
    for (lua_pushnil(L); lua_next(L, -2);) {
        lua_pushvalue(L, -2);
        write_value(writer);
        if (is_set)
            lua_pop(L, 1);
        else
            write_value(writer);
    }
}

/* An array ends at its first nil. */
static void write_array(struct value_writer *writer, int table)
{
    lua_State *L = writer->L;
    int count = 0;

    for (; lua_rawgeti(L, table, count + 1), lua_type(L, -1) != LUA_TNIL; lua_pop(L, 1))
        count++;
    reply_array(writer->out, (size_t)count);
    for (int i = 1; i <= count; i++) {
        lua_rawgeti(L, table, i);
        write_value(writer);
    }
}

/* Leaves the field on top of the stack, directly above its table. */
static bool has_field(lua_State *L, int table, const char *name, int type)
{
    lua_settop(L, table);
    return push_field(L, table, name) == type;
}

static void write_error(const struct value_writer *writer)
{
    struct slice text = without_final_newlines(to_slice(writer->L, -1).data);

    reply_error(writer->out, "%.*s", SLICE_ARGS(text, INT_MAX));
}

/* Writes the string on top of the stack, which is not checked for digits. */
static void write_big_number(const struct value_writer *writer)
{
    struct slice digits = to_slice(writer->L, -1);
    struct output *out = writer->out;

    if (out->resp3) {
        output_printf(out, "(");
        output_append(out, digits.data, digits.len);
        output_printf(out, "\r\n");
    } else {
        reply_bulk(out, digits);
    }
    if (out->failed)
        return;
    for (char *end = out->data + out->len - 2, *at = end - digits.len; at < end; at++) {
        if (*at == '\r' || *at == '\n')
            *at = ' ';
    }
}

/* Writes the {format = ..., string = ...} on top of the stack. False if it lacks either. */
static bool write_verbatim(const struct value_writer *writer)
{
    lua_State *L = writer->L;
    int table = lua_gettop(L);

    if (push_field(L, table, "format") != LUA_TSTRING ||
        push_field(L, table, "string") != LUA_TSTRING)
        return false;

    struct slice text = to_slice(L, -1);

    if (!writer->out->resp3) {
        reply_bulk(writer->out, text);
        return true;
    }
    output_printf(writer->out, "=%zu\r\n%-3.3s:", VERBATIM_FORMAT + 1 + text.len,
                  to_slice(L, -2).data);
    output_append(writer->out, text.data, text.len);
    output_printf(writer->out, "\r\n");
    return true;
}

/* Writes a table such as {ok = ...}. False if it has none of those fields. */
static bool write_special_table(struct value_writer *writer, int table)
{
    lua_State *L = writer->L;

    if (has_field(L, table, "err", LUA_TSTRING))
        write_error(writer);
    else if (has_field(L, table, "ok", LUA_TSTRING))
        reply_status(writer->out, to_slice(L, -1).data);
    else if (has_field(L, table, "double", LUA_TNUMBER))
        reply_double(writer->out, lua_tonumber(L, -1));
    else if (has_field(L, table, "big_number", LUA_TSTRING))
        write_big_number(writer);
    else if (has_field(L, table, "verbatim_string", LUA_TTABLE) && write_verbatim(writer))
        return true;
    else if (has_field(L, table, "map", LUA_TTABLE))
        write_map(writer, false);
    else if (has_field(L, table, "set", LUA_TTABLE))
        write_map(writer, true);
    else
        return false;
    return true;
}

/* For a short table, walking it is quicker than looking up each special field. */
static bool may_have_fields(lua_State *L, int table)
{
    lua_pushnil(L);
    for (int keys = 0; lua_next(L, table); lua_pop(L, 1)) {
        if (++keys > SHORT_TABLE || lua_type(L, -2) == LUA_TSTRING)
            return true;
    }
    return false;
}

static void write_table(struct value_writer *writer, int table)
{
    lua_State *L = writer->L;

    if (++writer->depth > MAX_NESTING)
        guard_stop(L, STOP_DEPTH);
    guard_check(L);
    luaL_checkstack(L, SLOTS_PER_LEVEL, "reply is nested too deeply");
    if (!may_have_fields(L, table) || !write_special_table(writer, table))
        write_array(writer, table);
    writer->depth--;
}

static void write_value(struct value_writer *writer)
{
    lua_State *L = writer->L;
    int at = lua_gettop(L), type = lua_type(L, at);

    if (type == LUA_TSTRING)
        reply_bulk(writer->out, to_slice(L, at));
    else if (type == LUA_TNUMBER)
        reply_int(writer->out, truncated(lua_tonumber(L, at)));
    else if (type == LUA_TBOOLEAN)
        write_boolean(writer, lua_toboolean(L, at));
    else if (type == LUA_TTABLE && !writer->out->failed)
        write_table(writer, at);
    else
        reply_null(writer->out);
    lua_settop(L, at - 1);
}

void value_reply(lua_State *L, struct output *out, bool has_booleans)
{
    write_value(&(struct value_writer){L, out, has_booleans, 0});
}
