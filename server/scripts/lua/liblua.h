/* Lua 5.1 and Lua BitOp, and a few helpers for their stack. */
#pragma once

#include <lua5.1/lauxlib.h>
#include <lua5.1/lua.h>
#include <lua5.1/lualib.h>

#include "protocol/slice.h"

int luaopen_bit(lua_State *L);

/* Raises a Lua error, with luaL_error()'s formats. */
#define RAISE(L, ...) (luaL_error(L, __VA_ARGS__), __builtin_unreachable())

static inline void push_slice(lua_State *L, struct slice bytes)
{
    lua_pushlstring(L, bytes.data, bytes.len);
}

/* The string at index `at`. A number is converted in place; any other type gives an empty slice. */
static inline struct slice to_slice(lua_State *L, int at)
{
    size_t len;
    const char *data = lua_tolstring(L, at, &len);

    return data ? (struct slice){data, len} : slice_of("");
}

/* Pushes a field of the table at a positive index, with no metamethod. Returns its type. */
static inline int push_field(lua_State *L, int table, const char *name)
{
    lua_pushstring(L, name);
    lua_rawget(L, table);
    return lua_type(L, -1);
}

/* True if the error that was raised, at index `at`, is a table whose `err` is a string or a number,
 * which is then on top of the stack. The table may inherit the field. */
static inline bool push_error_field(lua_State *L, int at)
{
    if (lua_type(L, at) != LUA_TTABLE)
        return false;
    lua_getfield(L, at, "err");
    return lua_isstring(L, -1);
}

/* For a wrapper whose upvalue is the library function that it replaces: calls that function. */
static inline int run_original(lua_State *L)
{
    return lua_tocfunction(L, lua_upvalueindex(1))(L);
}
