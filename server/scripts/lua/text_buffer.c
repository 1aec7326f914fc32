#include "server/scripts/lua/text_buffer.h"

#include <math.h>
#include <stdio.h>

#include "protocol/number.h"
#include "store/util/macros.h"

void text_begin(struct text_buffer *text, lua_State *L)
{
    lua_pushnil(L);
    text->L = L;
    text->slot = lua_gettop(L);
    text->data = text->first;
    text->len = 0;
    text->capacity = sizeof text->first;
}

static void grow(struct text_buffer *text, size_t more)
{
    lua_State *L = text->L;
    const struct guard *guard = guard_of(L);

    if (more > guard->limit)
        guard_stop(L, STOP_SCRIPT_MEMORY);
    /* No hook runs here to collect the earlier buffers. */
    if (guard->used > guard->collect_at)
        guard_collect(L);
    text->capacity = text->len + MAX(more, text->len / 2);
    text->data = memcpy(lua_newuserdata(L, text->capacity), text->data, text->len);
    lua_replace(L, text->slot);
}

char *text_extend(struct text_buffer *text, size_t len)
{
    if (UNLIKELY(len > text->capacity - text->len))
        grow(text, len);
    text->len += len;
    return text->data + text->len - len;
}

void text_add(struct text_buffer *text, struct slice bytes)
{
    memcpy(text_extend(text, bytes.len), bytes.data, bytes.len);
}

int text_push(const struct text_buffer *text)
{
    lua_pushlstring(text->L, text->data, text->len);
    return 1;
}

bool number_is_integer(double number, int64_t *integer)
{
    if (!(number >= -0x1p63 && number < 0x1p63))
        return false;
    *integer = (int64_t)number;
    return (double)*integer == number;
}

struct slice format_lua_number(char text[static MAX_NUMBER_TEXT], double number, int digits)
{
    int64_t integer;

    if (number_is_integer(number, &integer) && (integer || !signbit(number))) {
        size_t len = format_int(text, integer);

        if (len <= (size_t)digits)
            return (struct slice){text, len};
    }
    return (struct slice){text, (size_t)snprintf(text, MAX_NUMBER_TEXT, "%.*g", digits, number)};
}
