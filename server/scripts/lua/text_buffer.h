/* Builds a Lua string. Unlike luaL_Buffer it keeps to one slot of the stack, so it can be used
 * while a table is walked. Its memory is Lua's, so the guard limits it, and an error leaks nothing.
 * Appending needs one free slot on the stack. */
#pragma once

#include "server/scripts/lua/guard.h"

#define MAX_NUMBER_TEXT 32

struct text_buffer {
    lua_State *L;
    int slot;
    char *data;
    size_t len, capacity;
    char first[LUAL_BUFFERSIZE];
};

/* Pushes a value that holds the buffer's slot. */
void text_begin(struct text_buffer *text, lua_State *L);
/* Appends `len` bytes for the caller to fill, and returns them. */
char *text_extend(struct text_buffer *text, size_t len);
void text_add(struct text_buffer *text, struct slice bytes);
/* Pushes the string, and returns 1. */
int text_push(const struct text_buffer *text);

static inline void text_add_char(struct text_buffer *text, char c)
{
    *(text->len < text->capacity ? text->data + text->len++ : text_extend(text, 1)) = c;
}

/* Like "%.*g", and quicker for integers. */
struct slice format_lua_number(char text[static MAX_NUMBER_TEXT], double number, int digits);
/* True if the number is an integer that fits in `*integer`. */
bool number_is_integer(double number, int64_t *integer);
