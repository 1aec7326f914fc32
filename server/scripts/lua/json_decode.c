/* Reads JSON as a Lua value. The text is a Lua string, so a NUL always follows it; like Lua CJSON,
 * the decoder takes any NUL as the end. */
#include <ctype.h>
#include <stdlib.h>
#include <strings.h>

#include "server/scripts/lua/json.h"
#include "server/scripts/lua/text_buffer.h"
#include "store/util/macros.h"

#define SLOTS_PER_LEVEL 4
#define MAX_EXACT_DIGITS 15

#define TOKENS(T) \
    T(OBJ_BEGIN)  \
    T(OBJ_END)    \
    T(ARR_BEGIN) T(ARR_END) T(COLON) T(COMMA) T(STRING) T(NUMBER) T(BOOLEAN) T(NULL) T(END)

enum token {
#define AS_ENUM(name) T_##name,
    TOKENS(AS_ENUM)
#undef AS_ENUM
        T_ERROR
};

struct decoder {
    lua_State *L;
    const struct json_settings *settings;
    const char *start, *at;
    int depth;

    /* The latest token. If it is a string, a number, a boolean or null, it has been pushed. */
    enum token token;
    const char *token_start;
    const char *error; /* for T_ERROR */
    struct text_buffer text;
};

_Noreturn static void expected(const struct decoder *decoder, const char *what)
{
#define AS_NAME(name) "T_" #name,
    static const char *const names[] = {TOKENS(AS_NAME)};
#undef AS_NAME

    RAISE(decoder->L, "Expected %s but found %s at character %d", what,
          decoder->token == T_ERROR ? decoder->error : names[decoder->token],
          (int)(decoder->token_start - decoder->start + 1));
}

static enum token bad_token(struct decoder *decoder, const char *error)
{
    decoder->token_start = decoder->at;
    decoder->error = error;
    return T_ERROR;
}

/* Reads \uXXXX. Returns -1 if that is not what is there. */
static int read_code_unit(const char *at)
{
    int unit = 0;

    if (at[0] != '\\' || at[1] != 'u')
        return -1;
    for (size_t i = 2; i < 6; i++) {
        int c = tolower((unsigned char)at[i]);

        if (!isxdigit(c))
            return -1;
        unit = unit << 4 | (isdigit(c) ? c - '0' : c - 'a' + 10);
    }
    return unit;
}

static void add_utf8(struct text_buffer *text, int code)
{
    static const int first_byte[] = {0x00, 0xc0, 0xe0, 0xf0};
    int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);

    text_add_char(text, (char)(first_byte[more] | code >> 6 * more));
    while (more--)
        text_add_char(text, (char)(0x80 | (code >> 6 * more & 0x3f)));
}

static bool read_unicode_escape(struct decoder *decoder)
{
    int code = read_code_unit(decoder->at);

    if (code < 0)
        return false;
    if ((code & 0xf800) == 0xd800) {
        int low = read_code_unit(decoder->at + 6);

        if (code & 0x400 || low < 0 || (low & 0xfc00) != 0xdc00)
            return false;
        code = 0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff));
        decoder->at += 6;
    }
    decoder->at += 6;
    add_utf8(&decoder->text, code);
    return true;
}

static enum token read_string(struct decoder *decoder)
{
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    struct text_buffer *text = &decoder->text;

    decoder->at++;
    for (text->len = 0;;) {
        struct slice plain = {decoder->at, strcspn(decoder->at, "\"\\")};

        decoder->at += plain.len;
        if (!*decoder->at)
            return bad_token(decoder, "unexpected end of string");
        if (*decoder->at == '"' && !text->len) {
            guard_push_slice(decoder->L, plain);
            break;
        }
        text_add(text, plain);
        if (*decoder->at == '"') {
            guard_push_slice(decoder->L, (struct slice){text->data, text->len});
            break;
        }

        const char *letter = memchr(letters, decoder->at[1], sizeof letters - 1);

        if (letter) {
            text_add_char(text, meanings[letter - letters]);
            decoder->at += 2;
        } else if (decoder->at[1] != 'u') {
            return bad_token(decoder, "invalid escape code");
        } else if (!read_unicode_escape(decoder)) {
            return bad_token(decoder, "invalid unicode escape code");
        }
    }
    decoder->at++;
    return T_STRING;
}

/* True for what strtod() may read but JSON forbids: a plus, hex, a leading zero, inf and nan. */
static bool is_invalid_number(const char *at)
{
    if (*at == '+')
        return true;
    at += *at == '-';
    if (*at == '0')
        return tolower((unsigned char)at[1]) == 'x' || isdigit((unsigned char)at[1]);
    return strncasecmp(at, "inf", 3) == 0 || strncasecmp(at, "nan", 3) == 0;
}

/* Reads a short run of digits, which is most numbers, without strtod(). */
static bool read_small_integer(struct decoder *decoder)
{
    const char *at = decoder->at;
    int64_t value = 0;

    for (; isdigit((unsigned char)*at) && at < decoder->at + MAX_EXACT_DIGITS; at++)
        value = value * 10 + (*at - '0');
    if (at == decoder->at || isalnum((unsigned char)*at) || *at == '.')
        return false;
    lua_pushinteger(decoder->L, value);
    decoder->at = at;
    return true;
}

static enum token read_number(struct decoder *decoder)
{
    char *end;

    if (!decoder->settings->decodes_invalid && is_invalid_number(decoder->at))
        return bad_token(decoder, "invalid number");
    if (read_small_integer(decoder))
        return T_NUMBER;
    lua_pushnumber(decoder->L, strtod(decoder->at, &end));
    if (end == decoder->at)
        return bad_token(decoder, "invalid number");
    decoder->at = end;
    return T_NUMBER;
}

static bool take_word(struct decoder *decoder, const char *word)
{
    bool is_there = strncmp(decoder->at, word, strlen(word)) == 0;

    decoder->at += is_there ? strlen(word) : 0;
    return is_there;
}

static enum token read_token(struct decoder *decoder)
{
    static const char marks[] = "{}[]:,"; /* in the order of enum token */
    char first = *decoder->at;
    const char *mark = memchr(marks, first, sizeof marks - 1);

    if (mark) {
        decoder->at++;
        return (enum token)(mark - marks);
    }
    if (!first)
        return T_END;
    if (first == '"')
        return read_string(decoder);
    if (first == '-' || isdigit((unsigned char)first))
        return read_number(decoder);
    if (take_word(decoder, "true") || take_word(decoder, "false")) {
        lua_pushboolean(decoder->L, first == 't');
        return T_BOOLEAN;
    }
    if (take_word(decoder, "null")) {
        lua_pushlightuserdata(decoder->L, NULL);
        return T_NULL;
    }
    if (decoder->settings->decodes_invalid && is_invalid_number(decoder->at))
        return read_number(decoder);
    return bad_token(decoder, "invalid token");
}

OUT_OF_LINE static enum token next_token(struct decoder *decoder)
{
    while (*decoder->at == ' ' || *decoder->at == '\t' || *decoder->at == '\n' ||
           *decoder->at == '\r')
        decoder->at++;
    guard_count(decoder->L, 0);
    decoder->token_start = decoder->at;
    return decoder->token = read_token(decoder);
}

static void decode_value(struct decoder *decoder);

static void decode_object(struct decoder *decoder)
{
    if (next_token(decoder) == T_OBJ_END)
        return;
    for (;; next_token(decoder)) {
        if (decoder->token != T_STRING)
            expected(decoder, "object key string");
        if (next_token(decoder) != T_COLON)
            expected(decoder, "colon");
        next_token(decoder);
        decode_value(decoder);
        lua_rawset(decoder->L, -3);
        if (next_token(decoder) == T_OBJ_END)
            return;
        if (decoder->token != T_COMMA)
            expected(decoder, "comma or object end");
    }
}

static void decode_array(struct decoder *decoder)
{
    if (next_token(decoder) == T_ARR_END)
        return;
    for (int i = 1;; i++, next_token(decoder)) {
        decode_value(decoder);
        lua_rawseti(decoder->L, -2, i);
        if (next_token(decoder) == T_ARR_END)
            return;
        if (decoder->token != T_COMMA)
            expected(decoder, "comma or array end");
    }
}

/* Leaves the value that starts with the latest token on the stack. */
static void decode_value(struct decoder *decoder)
{
    lua_State *L = decoder->L;

    if (decoder->token >= T_STRING && decoder->token <= T_NULL)
        return;
    if (decoder->token != T_OBJ_BEGIN && decoder->token != T_ARR_BEGIN)
        expected(decoder, "value");
    if (++decoder->depth > decoder->settings->max_decode_depth ||
        !lua_checkstack(L, SLOTS_PER_LEVEL))
        RAISE(L, "Found too many nested data structures (%d) at character %d", decoder->depth,
              (int)(decoder->at - decoder->start));
    guard_check_stack(L);
    lua_createtable(L, 0, 0);
    if (decoder->token == T_OBJ_BEGIN)
        decode_object(decoder);
    else
        decode_array(decoder);
    decoder->depth--;
}

int json_decode(lua_State *L)
{
    struct decoder decoder;
    size_t len;

    luaL_argcheck(L, lua_gettop(L) == 1, 1, "expected 1 argument");
    decoder.L = L;
    decoder.settings = json_settings_of(L);
    decoder.at = decoder.start = luaL_checklstring(L, 1, &len);
    decoder.depth = 0;
    if (len >= 2 && (!decoder.start[0] || !decoder.start[1]))
        RAISE(L, "JSON parser does not support UTF-16 or UTF-32");
    text_begin(&decoder.text, L);
    next_token(&decoder);
    decode_value(&decoder);
    if (next_token(&decoder) != T_END)
        expected(&decoder, "the end");
    return 1;
}
