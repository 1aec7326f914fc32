/* The `cmsgpack` table: MessagePack without its binary and extension types, as in Redis. */
#include "server/scripts/lua/sandbox.h"
#include "server/scripts/lua/text_buffer.h"
#include "store/util/macros.h"

#define MAX_PACKED_DEPTH 16 /* a deeper table is packed as nil, which also ends a cycle */
#define SLOTS_PER_LEVEL 4

/* The first byte of a value. A type with several sizes has one code for each, from the smallest. */
enum code {
    FIXMAP = 0x80,
    FIXARRAY = 0x90,
    FIXSTR = 0xa0,
    NIL = 0xc0,
    FALSE = 0xc2,
    TRUE,
    FLOAT32 = 0xca,
    FLOAT64,
    UINT8,
    INT8 = 0xd0,
    STR8 = 0xd9,
    ARRAY16 = 0xdc,
    MAP16 = 0xde,
    NEGATIVE_FIXINT = 0xe0,
};

/* Packing. */

static void add_number(struct text_buffer *text, unsigned code, uint64_t value, unsigned bytes)
{
    char *to = text_extend(text, 1 + bytes);

    *to++ = (char)code;
    while (bytes--)
        *to++ = (char)(value >> 8 * bytes);
}

/* Adds `value` in the fewest bytes, from `min_bytes` up, that hold `magnitude`. */
static void add_sized(struct text_buffer *text, unsigned code, unsigned min_bytes, uint64_t value,
                      uint64_t magnitude)
{
    unsigned bytes = min_bytes;

    for (; bytes < sizeof value && magnitude >> 8 * bytes; bytes *= 2)
        code++;
    add_number(text, code, value, bytes);
}

static void pack_number(struct text_buffer *text, double number)
{
    union {
        float number;
        uint32_t bits;
    } narrow = {(float)number};
    union {
        double number;
        uint64_t bits;
    } wide = {number};
    int64_t integer;

    if (!number_is_integer(number, &integer) && (double)narrow.number == number)
        add_number(text, FLOAT32, narrow.bits, sizeof narrow);
    else if (!number_is_integer(number, &integer))
        add_number(text, FLOAT64, wide.bits, sizeof wide);
    else if (integer >= -32 && integer < FIXMAP)
        text_add_char(text, (char)integer);
    else if (integer > 0)
        add_sized(text, UINT8, 1, (uint64_t)integer, (uint64_t)integer);
    else
        add_sized(text, INT8, 1, (uint64_t)integer, ~(uint64_t)integer << 1);
}

static void pack_string(struct text_buffer *text, struct slice string)
{
    if (string.len < 32)
        text_add_char(text, (char)(FIXSTR | string.len));
    else
        add_sized(text, STR8, 1, string.len, string.len);
    text_add(text, string);
}

static void pack_value(struct text_buffer *text, int depth);

/* A table is an array if its keys are 1 to n. */
static void pack_table(struct text_buffer *text, int depth)
{
    lua_State *L = text->L;
    int64_t count = 0, max = 0, key;

    luaL_checkstack(L, SLOTS_PER_LEVEL, "in function mp_encode_lua_table");
    for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1), count++) {
        bool is_index = lua_type(L, -2) == LUA_TNUMBER &&
                        number_is_integer(lua_tonumber(L, -2), &key) && key > 0;

        max = is_index ? MAX(max, key) : INT64_MAX;
    }

    bool is_array = max == count;

    if (count < 16)
        text_add_char(text, (char)((is_array ? FIXARRAY : FIXMAP) | count));
    else
        add_sized(text, is_array ? ARRAY16 : MAP16, 2, (uint64_t)count, (uint64_t)count);
    if (is_array) {
        for (int i = 1; i <= count; i++) {
            lua_rawgeti(L, -1, i);
            pack_value(text, depth + 1);
        }
        return;
    }
    for (lua_pushnil(L); lua_next(L, -2);) {
        lua_pushvalue(L, -2);
        pack_value(text, depth + 1);
        pack_value(text, depth + 1);
    }
}

/* Pops the value on top of the stack. */
static void pack_value(struct text_buffer *text, int depth)
{
    lua_State *L = text->L;
    int type = lua_type(L, -1);

    guard_count(L, 0);
    if (type == LUA_TSTRING)
        pack_string(text, to_slice(L, -1));
    else if (type == LUA_TNUMBER)
        pack_number(text, lua_tonumber(L, -1));
    else if (type == LUA_TBOOLEAN)
        text_add_char(text, (char)(lua_toboolean(L, -1) ? TRUE : FALSE));
    else if (type == LUA_TTABLE && depth < MAX_PACKED_DEPTH)
        pack_table(text, depth);
    else
        text_add_char(text, (char)NIL);
    lua_pop(L, 1);
}

static int run_pack(lua_State *L)
{
    int count = lua_gettop(L);
    struct text_buffer text;

    if (!count)
        return luaL_argerror(L, 0, "MessagePack pack needs input.");
    text_begin(&text, L);
    for (int at = 1; at <= count; at++) {
        lua_pushvalue(L, at);
        pack_value(&text, 0);
    }
    return text_push(&text);
}

/* Unpacking. Each function takes its bytes from the front of `*rest`. A count in the input
 * allocates nothing, so a false one ends in an error as soon as the bytes run out. */

static struct slice take(lua_State *L, struct slice *rest, size_t len)
{
    struct slice taken = {rest->data, len};

    if (len > rest->len)
        RAISE(L, "Missing bytes in input.");
    *rest = slice_from(*rest, len);
    return taken;
}

static uint64_t take_number(lua_State *L, struct slice *rest, size_t bytes)
{
    const char *from = take(L, rest, bytes).data;
    uint64_t value = 0;

    while (bytes--)
        value = value << 8 | (unsigned char)*from++;
    return value;
}

static void unpack_value(lua_State *L, struct slice *rest);

static void unpack_table(lua_State *L, struct slice *rest, uint64_t count, bool is_map)
{
    guard_check_stack(L);
    lua_createtable(L, 0, 0);
    for (uint64_t i = 1; i <= count; i++) {
        if (is_map)
            unpack_value(L, rest);
        else
            lua_pushnumber(L, (double)i);
        unpack_value(L, rest);
        lua_rawset(L, -3);
    }
}

OUT_OF_LINE static void unpack_number(lua_State *L, struct slice *rest, unsigned code)
{
    unsigned bytes = code < UINT8 ? 4U << (code - FLOAT32) : 1U << (code - UINT8) % 4;
    union {
        uint64_t bits;
        double wide;
        float narrow;
    } value = {take_number(L, rest, bytes)};
    unsigned unused = 64 - 8 * bytes;

    if (code < UINT8)
        lua_pushnumber(L, code == FLOAT32 ? (double)value.narrow : value.wide);
    else if (code < INT8)
        lua_pushinteger(L, (int64_t)value.bits);
    else
        lua_pushinteger(L, (int64_t)(value.bits << unused) >> unused);
}

static void unpack_value(lua_State *L, struct slice *rest)
{
    unsigned code = (unsigned)take_number(L, rest, 1);

    luaL_checkstack(L, 1,
                    "too many return values at once; use unpack_one or unpack_limit instead.");
    guard_count(L, 0);
    if (code < FIXMAP || code >= NEGATIVE_FIXINT)
        lua_pushinteger(L, (signed char)code);
    else if (code < FIXSTR)
        unpack_table(L, rest, code & 15, code < FIXARRAY);
    else if (code < NIL)
        guard_push_slice(L, take(L, rest, code & 31));
    else if (code == NIL)
        lua_pushnil(L);
    else if (code == FALSE || code == TRUE)
        lua_pushboolean(L, code == TRUE);
    else if (code >= FLOAT32 && code < INT8 + 4)
        unpack_number(L, rest, code);
    else if (code >= STR8 && code < ARRAY16)
        guard_push_slice(L, take(L, rest, take_number(L, rest, 1U << (code - STR8))));
    else if (code >= ARRAY16)
        unpack_table(L, rest, take_number(L, rest, 2U << (code - ARRAY16) % 2), code >= MAP16);
    else
        RAISE(L, "Bad data format in input.");
}

/* Pushes up to `limit` values from `offset` on, after the offset of the next one, or -1 if there is
 * none. With both 0 it pushes all the values, and no offset. */
static int unpack_values(lua_State *L, lua_Integer limit, lua_Integer offset)
{
    struct slice all;
    bool takes_all = !limit && !offset;
    int count = 0;

    all.data = luaL_checklstring(L, 1, &all.len);
    if (offset < 0 || limit < 0)
        RAISE(L, "Invalid request to unpack with offset of %d and limit of %d.", (int)offset,
              (int)all.len);
    if ((size_t)offset > all.len)
        RAISE(L, "Start offset %d greater than input length %d.", (int)offset, (int)all.len);
    lua_settop(L, 1);

    struct slice rest = slice_from(all, (size_t)offset);

    for (; rest.len && (takes_all || count < limit); count++)
        unpack_value(L, &rest);
    if (takes_all)
        return count;
    luaL_checkstack(L, 1, "in function mp_unpack_full");
    lua_pushinteger(L, rest.len ? rest.data - all.data : -1);
    lua_insert(L, 2);
    return count + 1;
}

static int run_unpack(lua_State *L)
{
    return unpack_values(L, 0, 0);
}

static int run_unpack_one(lua_State *L)
{
    return unpack_values(L, 1, luaL_optinteger(L, 2, 0));
}

static int run_unpack_limit(lua_State *L)
{
    lua_Integer limit = luaL_checkinteger(L, 2);

    return unpack_values(L, limit, luaL_optinteger(L, 3, 0));
}

static const luaL_Reg functions[] = {
    {"pack", run_pack},
    {"unpack", run_unpack},
    {"unpack_one", run_unpack_one},
    {"unpack_limit", run_unpack_limit},
    {0},
};

int cmsgpack_open(lua_State *L)
{
    luaL_register(L, "cmsgpack", functions);
    lua_pushstring(L, "cmsgpack");
    lua_setfield(L, -2, "_NAME");
    lua_pushstring(L, "lua-cmsgpack 0.4.0");
    lua_setfield(L, -2, "_VERSION");
    return 1;
}
