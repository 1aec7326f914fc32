/* The parts of `cjson`. It behaves as Lua CJSON 2.1.0 does in Redis. That library cannot be used:
 * it allocates with malloc, exits if that fails, and cannot be interrupted. It also reserves six
 * times the length of each string that it encodes, which would count against script-memory. */
#pragma once

#include "server/scripts/lua/guard.h"

enum invalid_numbers { INVALID_REFUSED, INVALID_ALLOWED, INVALID_AS_NULL };

struct json_settings {
    int converts_sparse, sparse_ratio, sparse_safe;
    int max_encode_depth, max_decode_depth;
    int precision;
    int keeps_buffer;                     /* has no effect */
    int encodes_invalid, decodes_invalid; /* an enum invalid_numbers, for NaN and the like */
    uint64_t run;                         /* the script that they are for; see struct guard */
};

/* Returns the settings of the table whose function is running. */
struct json_settings *json_settings_of(lua_State *L);

int json_encode(lua_State *L);
int json_decode(lua_State *L);
