/* Writes a Lua value as JSON. */
#include <math.h>

#include "server/scripts/lua/json.h"
#include "server/scripts/lua/text_buffer.h"
#include "store/util/macros.h"

#define SLOTS_PER_LEVEL 4
#define NOT_AN_ARRAY (-1)

struct encoder {
    lua_State *L;
    const struct json_settings *settings;
    int depth;
    struct text_buffer text;
};

static void encode_value(struct encoder *encoder);

_Noreturn static void refuse(const struct encoder *encoder, int at, const char *why)
{
    lua_State *L = encoder->L;

    RAISE(L, "Cannot serialise %s: %s", lua_typename(L, lua_type(L, at)), why);
}

static void add_word(struct encoder *encoder, const char *word)
{
    text_add(&encoder->text, slice_of(word));
}

static void encode_escape(struct text_buffer *text, unsigned char c)
{
    static const char named[] = "\"\\/\b\f\n\r\t", letters[] = "\"\\/bfnrt";
    static const char digits[] = "0123456789abcdef";
    const char *found = memchr(named, c, sizeof named - 1);

    if (found)
        text_add(text, (struct slice){(char[]){'\\', letters[found - named]}, 2});
    else
        text_add(text,
                 (struct slice){(char[]){'\\', 'u', '0', '0', digits[c >> 4], digits[c & 15]}, 6});
}

OUT_OF_LINE static void encode_string(struct encoder *encoder, int at)
{
    struct slice string = to_slice(encoder->L, at);

    guard_count(encoder->L, string.len);
    text_add_char(&encoder->text, '"');
    for (size_t i = 0; i < string.len; i++) {
        unsigned char c = (unsigned char)string.data[i];

        if (UNLIKELY(c < ' ' || c == '"' || c == '\\' || c == '/' || c == 0x7f))
            encode_escape(&encoder->text, c);
        else
            text_add_char(&encoder->text, (char)c);
    }
    text_add_char(&encoder->text, '"');
}

OUT_OF_LINE static void encode_number(struct encoder *encoder, int at)
{
    double number = lua_tonumber(encoder->L, at);
    int invalid = encoder->settings->encodes_invalid;
    char text[MAX_NUMBER_TEXT];

    if (!isfinite(number) && invalid == INVALID_REFUSED)
        refuse(encoder, at, "must not be NaN or Inf");
    if (!isfinite(number) && invalid == INVALID_AS_NULL)
        add_word(encoder, "null");
    else if (isnan(number))
        add_word(encoder, "nan");
    else
        text_add(&encoder->text, format_lua_number(text, number, encoder->settings->precision));
}

/* The table on top of the stack is an array if all its keys are positive integers. Returns the
 * largest of them. A key beyond an int, such as a time in milliseconds, makes it an object, as in
 * Redis on x86-64. */
OUT_OF_LINE static int64_t array_length(const struct encoder *encoder)
{
    lua_State *L = encoder->L;
    const struct json_settings *settings = encoder->settings;
    int64_t max = 0, count = 0, key;

    for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1), count++) {
        if (lua_type(L, -2) != LUA_TNUMBER || !number_is_integer(lua_tonumber(L, -2), &key) ||
            key < 1 || key > INT_MAX) {
            lua_pop(L, 2);
            return NOT_AN_ARRAY;
        }
        max = MAX(max, key);
    }
    if (!settings->sparse_ratio || max <= count * settings->sparse_ratio ||
        max <= settings->sparse_safe)
        return max;
    if (!settings->converts_sparse)
        refuse(encoder, -1, "excessively sparse array");
    return NOT_AN_ARRAY;
}

static void encode_array(struct encoder *encoder, int64_t length)
{
    for (int64_t i = 1; i <= length; i++) {
        text_add_char(&encoder->text, i == 1 ? '[' : ',');
        lua_rawgeti(encoder->L, -1, (int)i);
        encode_value(encoder);
    }
    text_add_char(&encoder->text, ']');
}

static void encode_object(struct encoder *encoder)
{
    lua_State *L = encoder->L;
    bool is_first = true;

    text_add_char(&encoder->text, '{');
    for (lua_pushnil(L); lua_next(L, -2); is_first = false) {
        if (!is_first)
            text_add_char(&encoder->text, ',');
        if (lua_type(L, -2) == LUA_TSTRING) {
            encode_string(encoder, -2);
        } else if (lua_type(L, -2) == LUA_TNUMBER) {
            text_add_char(&encoder->text, '"');
            encode_number(encoder, -2);
            text_add_char(&encoder->text, '"');
        } else {
            refuse(encoder, -2, "table key must be a number or string");
        }
        text_add_char(&encoder->text, ':');
        encode_value(encoder);
    }
    text_add_char(&encoder->text, '}');
}

static void encode_table(struct encoder *encoder)
{
    lua_State *L = encoder->L;

    if (++encoder->depth > encoder->settings->max_encode_depth ||
        !lua_checkstack(L, SLOTS_PER_LEVEL))
        RAISE(L, "Cannot serialise, excessive nesting (%d)", encoder->depth);
    guard_check_stack(L);

    int64_t length = array_length(encoder);

    if (length > 0)
        encode_array(encoder, length);
    else
        encode_object(encoder);
    encoder->depth--;
}

/* Pops the value on top of the stack. */
static void encode_value(struct encoder *encoder)
{
    lua_State *L = encoder->L;
    int type = lua_type(L, -1);

    guard_count(L, 0);
    if (type == LUA_TSTRING)
        encode_string(encoder, -1);
    else if (type == LUA_TNUMBER)
        encode_number(encoder, -1);
    else if (type == LUA_TBOOLEAN)
        add_word(encoder, lua_toboolean(L, -1) ? "true" : "false");
    else if (type == LUA_TTABLE)
        encode_table(encoder);
    else if (type == LUA_TNIL || type == LUA_TLIGHTUSERDATA)
        add_word(encoder, "null");
    else
        refuse(encoder, -1, "type not supported");
    lua_pop(L, 1);
}

int json_encode(lua_State *L)
{
    struct encoder encoder;

    luaL_argcheck(L, lua_gettop(L) == 1, 1, "expected 1 argument");
    encoder.L = L;
    encoder.settings = json_settings_of(L);
    encoder.depth = 0;
    text_begin(&encoder.text, L);
    lua_pushvalue(L, 1);
    encode_value(&encoder);
    return text_push(&encoder.text);
}
