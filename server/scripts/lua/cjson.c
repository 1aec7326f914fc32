/* The `cjson` table and its settings. */
#include "server/scripts/lua/json.h"
#include "server/scripts/lua/sandbox.h"

static const struct json_settings defaults = {
    .sparse_ratio = 2,
    .sparse_safe = 10,
    .max_encode_depth = 1000,
    .max_decode_depth = 1000,
    .precision = 14,
    .keeps_buffer = true,
    .decodes_invalid = INVALID_ALLOWED,
};

/* Settings last for one script, since the next may run on another worker. */
struct json_settings *json_settings_of(lua_State *L)
{
    struct json_settings *settings = lua_touserdata(L, lua_upvalueindex(1));

    if (settings->run != guard_of(L)->run) {
        *settings = defaults;
        settings->run = guard_of(L)->run;
    }
    return settings;
}

/* Each setting's function sets it from an argument that is not nil, and returns it. */

static struct json_settings *take_arguments(lua_State *L, int count)
{
    if (lua_gettop(L) > count)
        luaL_argerror(L, count + 1, "found too many arguments");
    lua_settop(L, count);
    return json_settings_of(L);
}

static int update_integer(lua_State *L, int at, int *setting, int min, int max)
{
    if (lua_type(L, at) != LUA_TNIL) {
        int value = (int)luaL_checkinteger(L, at);

        if (value < min || value > max)
            luaL_argerror(L, 1, lua_pushfstring(L, "expected integer between %d and %d", min, max));
        *setting = value;
    }
    lua_pushinteger(L, *setting);
    return 1;
}

static int update_switch(lua_State *L, int *setting, bool allows_null)
{
    const char *const words[] = {"off", "on", allows_null ? "null" : NULL, NULL};

    if (lua_type(L, 1) == LUA_TBOOLEAN)
        *setting = lua_toboolean(L, 1);
    else if (lua_type(L, 1) != LUA_TNIL)
        *setting = luaL_checkoption(L, 1, NULL, words);
    if (*setting == INVALID_AS_NULL)
        lua_pushstring(L, "null");
    else
        lua_pushboolean(L, *setting);
    return 1;
}

static int run_encode_sparse_array(lua_State *L)
{
    struct json_settings *settings = take_arguments(L, 3);

    update_switch(L, &settings->converts_sparse, false);
    update_integer(L, 2, &settings->sparse_ratio, 0, INT_MAX);
    update_integer(L, 3, &settings->sparse_safe, 0, INT_MAX);
    return 3;
}

static int run_encode_max_depth(lua_State *L)
{
    return update_integer(L, 1, &take_arguments(L, 1)->max_encode_depth, 1, INT_MAX);
}

static int run_decode_max_depth(lua_State *L)
{
    return update_integer(L, 1, &take_arguments(L, 1)->max_decode_depth, 1, INT_MAX);
}

static int run_encode_number_precision(lua_State *L)
{
    return update_integer(L, 1, &take_arguments(L, 1)->precision, 1, 14);
}

static int run_encode_keep_buffer(lua_State *L)
{
    return update_switch(L, &take_arguments(L, 1)->keeps_buffer, false);
}

static int run_encode_invalid_numbers(lua_State *L)
{
    return update_switch(L, &take_arguments(L, 1)->encodes_invalid, true);
}

static int run_decode_invalid_numbers(lua_State *L)
{
    return update_switch(L, &take_arguments(L, 1)->decodes_invalid, false);
}

static int run_new(lua_State *L);

static const luaL_Reg functions[] = {
    {"encode", json_encode},
    {"decode", json_decode},
    {"encode_sparse_array", run_encode_sparse_array},
    {"encode_max_depth", run_encode_max_depth},
    {"decode_max_depth", run_decode_max_depth},
    {"encode_number_precision", run_encode_number_precision},
    {"encode_keep_buffer", run_encode_keep_buffer},
    {"encode_invalid_numbers", run_encode_invalid_numbers},
    {"decode_invalid_numbers", run_decode_invalid_numbers},
    {"new", run_new},
    {0},
};

static int run_new(lua_State *L)
{
    lua_newtable(L);
    *(struct json_settings *)lua_newuserdata(L, sizeof defaults) = defaults;
    luaL_openlib(L, NULL, functions, 1);
    lua_pushlightuserdata(L, NULL);
    lua_setfield(L, -2, "null");
    lua_pushstring(L, "cjson");
    lua_setfield(L, -2, "_NAME");
    lua_pushstring(L, "2.1.0");
    lua_setfield(L, -2, "_VERSION");
    return 1;
}

int cjson_open(lua_State *L)
{
    run_new(L);
    lua_setglobal(L, "cjson");
    return 0;
}
