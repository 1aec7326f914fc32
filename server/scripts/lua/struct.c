/* The `struct` table: packs numbers and strings by a format, as in Redis.
 *
 *     > <       big or little endian
 *     !n        align to at most n bytes
 *     x         a byte of padding
 *     b h l     char, short, long; a capital is unsigned
 *     in In     an integer of n bytes
 *     T         size_t
 *     f d       float, double
 *     s         a string, then a NUL
 *     cn        n bytes; c0 is a whole string
 */
#include <ctype.h>

#include "server/scripts/lua/sandbox.h"
#include "server/scripts/lua/text_buffer.h"
#include "store/util/macros.h"

#define MAX_INTEGER_BYTES 32
#define MAX_ALIGNMENT 8

struct format {
    lua_State *L;
    const char *at;
    bool is_big_endian;
    size_t alignment;
};

struct field {
    char type;
    size_t size;
    size_t padding; /* before it */
};

static struct format format_of(lua_State *L)
{
    return (struct format){L, luaL_checklstring(L, 1, NULL), .alignment = 1};
}

static size_t take_count(struct format *format, size_t implied)
{
    size_t count = 0;

    if (!isdigit((unsigned char)*format->at))
        return implied;
    for (; isdigit((unsigned char)*format->at); format->at++) {
        count = count * 10 + (size_t)(*format->at - '0');
        if (count > INT_MAX)
            RAISE(format->L, "integral size overflow");
    }
    return count;
}

/* Applies an option that is not a field. */
static void apply_option(struct format *format, char option)
{
    lua_State *L = format->L;

    if (option == '>' || option == '<') {
        format->is_big_endian = option == '>';
    } else if (option == '!') {
        format->alignment = take_count(format, MAX_ALIGNMENT);
        if (!format->alignment || format->alignment & (format->alignment - 1))
            RAISE(L, "alignment %d is not a power of 2", (int)format->alignment);
    } else if (option != ' ') {
        luaL_argerror(L, 1, lua_pushfstring(L, "invalid format option '%c'", option));
    }
}

static size_t take_size(struct format *format, char type)
{
    static const unsigned char sizes[128] = {
        ['b'] = 1, ['B'] = 1, ['x'] = 1, ['c'] = 1, ['h'] = 2, ['H'] = 2, ['i'] = 4,
        ['I'] = 4, ['f'] = 4, ['l'] = 8, ['L'] = 8, ['T'] = 8, ['d'] = 8,
    };
    size_t size = strchr("ciI", type) ? take_count(format, sizes[(int)type]) : sizes[(int)type];

    if (type != 'c' && size > MAX_INTEGER_BYTES)
        RAISE(format->L, "integral size %d is larger than limit of %d", (int)size,
              MAX_INTEGER_BYTES);
    return size;
}

/* Reads the next field, which would start at `offset`. False at the end of the format. */
static bool next_field(struct format *format, size_t offset, struct field *field)
{
    char type;

    while ((type = *format->at++) && !strchr("bBhHlLTiIfdxcs", type))
        apply_option(format, type);
    if (!type)
        return false;
    guard_count(format->L, 0);
    *field = (struct field){type, take_size(format, type), 0};

    size_t unit = type == 'c' ? 0 : MIN(field->size, format->alignment);

    if (unit)
        field->padding = (unit - (offset & (unit - 1))) & (unit - 1);
    return true;
}

/* The bits of a number, in the form of a field's type. */
union number {
    uint64_t bits;
    double wide;
    float narrow;
};

/* Out of range, these are the results that Redis has on x86-64. */
static uint64_t integer_bits(double number)
{
    if (number >= 0x1p64)
        return 0;
    if (number >= 0)
        return (uint64_t)number;
    return (uint64_t)(number >= -0x1p63 ? (int64_t)number : INT64_MIN);
}

static void pack_number(struct text_buffer *text, const struct format *format,
                        const struct field *field, double number)
{
    union number value = {0};
    char *to = text_extend(text, field->size);

    if (field->type == 'f')
        value.narrow = (float)number;
    else if (field->type == 'd')
        value.wide = number;
    else
        value.bits = integer_bits(number);
    for (size_t i = 0; i < field->size; i++, value.bits >>= 8)
        to[format->is_big_endian ? field->size - 1 - i : i] = (char)value.bits;
}

static void pack_string(struct text_buffer *text, const struct field *field, int at)
{
    struct slice string;

    string.data = luaL_checklstring(text->L, at, &string.len);
    if (string.len < field->size)
        luaL_argerror(text->L, at + 1, "string too short");
    if (field->size)
        string.len = field->size;
    text_add(text, string);
    if (field->type == 's')
        text_add_char(text, '\0');
}

static int run_pack(lua_State *L)
{
    struct format format = format_of(L);
    struct text_buffer text;
    struct field field;

    lua_pushnil(L); /* keeps the buffer from being read as an argument */
    text_begin(&text, L);
    for (int at = 2; next_field(&format, text.len, &field);) {
        memset(text_extend(&text, field.padding), 0, field.padding);
        if (field.type == 'x')
            text_add_char(&text, '\0');
        else if (field.type == 'c' || field.type == 's')
            pack_string(&text, &field, at++);
        else
            pack_number(&text, &format, &field, luaL_checknumber(L, at++));
    }
    return text_push(&text);
}

static double unpack_number(const struct format *format, const struct field *field,
                            const char *from)
{
    union number value = {0};

    for (size_t i = 0; i < field->size; i++)
        value.bits =
            value.bits << 8 | (unsigned char)from[format->is_big_endian ? i : field->size - 1 - i];
    if (field->type == 'f' || field->type == 'd')
        return field->type == 'f' ? (double)value.narrow : value.wide;
    if (isupper(field->type) || !field->size)
        return (double)value.bits;

    size_t unused = 64 - 8 * MIN(field->size, sizeof value);

    return (double)((int64_t)(value.bits << unused) >> unused);
}

static void check_length(lua_State *L, struct slice data, size_t offset, size_t size)
{
    if (size > data.len || offset > data.len - size)
        luaL_argerror(L, 2, "data string too short");
}

/* For c0, the length is the value before it, which it replaces. */
static size_t pop_length(lua_State *L, int first_result)
{
    if (lua_gettop(L) < first_result || !lua_isnumber(L, -1))
        RAISE(L, "format 'c0' needs a previous size");

    size_t len = integer_bits(lua_tonumber(L, -1));

    lua_pop(L, 1);
    return len;
}

static int run_unpack(lua_State *L)
{
    struct format format = format_of(L);
    struct slice data;
    struct field field;

    data.data = luaL_checklstring(L, 2, &data.len);

    size_t offset = (size_t)luaL_optinteger(L, 3, 1);
    int first_result = lua_gettop(L) + 1;

    if (!offset--)
        return luaL_argerror(L, 3, "offset must be 1 or greater");
    for (; next_field(&format, offset, &field); offset += field.size) {
        check_length(L, data, offset, field.padding);
        offset += field.padding;
        check_length(L, data, offset, field.size);
        luaL_checkstack(L, 2, "too many results");
        if (field.type == 'c') {
            field.size = field.size ? field.size : pop_length(L, first_result);
            check_length(L, data, offset, field.size);
            guard_push_slice(L, (struct slice){data.data + offset, field.size});
        } else if (field.type == 's') {
            field.size = strlen(data.data + offset) + 1;
            if (field.size > data.len - offset)
                RAISE(L, "unfinished string in data");
            guard_push_slice(L, (struct slice){data.data + offset, field.size - 1});
        } else if (field.type != 'x') {
            lua_pushnumber(L, unpack_number(&format, &field, data.data + offset));
        }
    }
    check_length(L, data, offset, 0);
    lua_pushinteger(L, (lua_Integer)(offset + 1));
    return lua_gettop(L) - first_result + 1;
}

static int run_size(lua_State *L)
{
    struct format format = format_of(L);
    struct field field;
    size_t size = 0;

    for (; next_field(&format, size, &field); size += field.padding + field.size) {
        if (field.type == 's')
            return luaL_argerror(L, 1, "option 's' has no fixed size");
        if (field.type == 'c' && !field.size)
            return luaL_argerror(L, 1, "option 'c0' has no fixed size");
    }
    lua_pushinteger(L, (lua_Integer)size);
    return 1;
}

static const luaL_Reg functions[] = {
    {"pack", run_pack},
    {"unpack", run_unpack},
    {"size", run_size},
    {0},
};

int struct_open(lua_State *L)
{
    luaL_register(L, "struct", functions);
    return 1;
}
