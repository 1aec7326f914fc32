/* Lua 5.1, loaded with dlopen() for the first script. Together with libm it takes over 1 MiB, which
 * a cache that runs no scripts should not pay. `lua.call` is lua_call(), and so on. */
#pragma once

#if __has_include(<lua-5.1/lua.h>) /* Fedora */
#include <lua-5.1/lauxlib.h>
#include <lua-5.1/lua.h>
#else
#include <lua5.1/lauxlib.h>
#include <lua5.1/lua.h>
#endif

#include "protocol/slice.h"
#include "server/system/log.h"

/* clang-format off */
#define LUA_FUNCTIONS(F) \
    F(call) F(checkstack) F(close) F(cpcall) F(createtable) F(error) \
    F(gc) F(getallocf) F(getfield) F(getinfo) F(getmetatable) F(getstack) \
    F(gettop) F(insert) F(isnumber) F(lessthan) F(load) F(newstate) \
    F(next) F(objlen) F(pcall) F(pushboolean) F(pushcclosure) F(pushfstring) \
    F(pushinteger) F(pushlstring) F(pushnil) F(pushnumber) F(pushstring) F(pushvalue) \
    F(rawget) F(rawgeti) F(rawset) F(rawseti) F(replace) \
    F(setfield) F(sethook) F(setmetatable) F(settop) F(toboolean) F(tocfunction) \
    F(tolstring) F(tonumber) F(touserdata) F(type) F(pushlightuserdata) F(gettable) \
    F(atpanic) F(isstring) F(newuserdata) F(remove) F(typename) F(concat)

#define LUA_AUXILIARIES(F) \
    F(argerror) F(checkany) F(checkinteger) F(checklstring) F(checkstack) F(checktype) \
    F(checknumber) F(checkoption) F(error) F(optinteger) F(optlstring) F(where)

#define LUA_LIBRARIES(F) F(base) F(math) F(string) F(table)
/* clang-format on */

/* Global, like the dynamic linker's symbol table that they replace. */
extern struct lua_functions {
#define AS_POINTER(name) __typeof__(lua_##name) *(name);
    LUA_FUNCTIONS(AS_POINTER)
#undef AS_POINTER
} lua;

extern struct lua_auxiliaries {
#define AS_POINTER(name) __typeof__(luaL_##name) *(name);
    LUA_AUXILIARIES(AS_POINTER)
#undef AS_POINTER
} luaL;

extern struct lua_libraries {
#define AS_POINTER(name) lua_CFunction name;
    LUA_LIBRARIES(AS_POINTER)
#undef AS_POINTER
    lua_CFunction bit; /* Lua BitOp, or NULL if it is not installed */
} luaopen;

/* Fills the three tables above, and sets `*bytes` to the size of the libraries. Any thread may call
 * it, and must before any other use of Lua. Returns false, with the reason in `err`, if Lua is
 * missing. */
bool liblua_load(size_t *bytes, struct error_text *err);
/* Logs what scripts will lack. Leaves nothing loaded, so call it before liblua_load(). */
void liblua_warn_if_missing(void);

/* Raises a Lua error, with luaL_error()'s formats. */
#define RAISE(L, ...) (luaL.error(L, __VA_ARGS__), __builtin_unreachable())

static inline void pop(lua_State *L, int count)
{
    lua.settop(L, -count - 1);
}

static inline void push_slice(lua_State *L, struct slice bytes)
{
    lua.pushlstring(L, bytes.data, bytes.len);
}

/* The string at index `at`. A number is converted in place; any other type gives an empty slice. */
static inline struct slice to_slice(lua_State *L, int at)
{
    size_t len;
    const char *data = lua.tolstring(L, at, &len);

    return data ? (struct slice){data, len} : slice_of("");
}

/* Pushes a field of the table at a positive index, with no metamethod. Returns its type. */
static inline int push_field(lua_State *L, int table, const char *name)
{
    lua.pushstring(L, name);
    lua.rawget(L, table);
    return lua.type(L, -1);
}

/* True if the error that was raised, at index `at`, is a table whose `err` is a string or a number,
 * which is then on top of the stack. The table may inherit the field. */
static inline bool push_error_field(lua_State *L, int at)
{
    if (lua.type(L, at) != LUA_TTABLE)
        return false;
    lua.getfield(L, at, "err");
    return lua.isstring(L, -1);
}

/* For a wrapper whose upvalue is the library function that it replaces: calls that function. */
static inline int run_original(lua_State *L)
{
    return lua.tocfunction(L, lua_upvalueindex(1))(L);
}
