/* A view of bytes that something else owns. They may have any values, and are not
 * NUL-terminated. */
#pragma once

#include <ctype.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>
#include <strings.h>

struct slice {
    const char *data;
    size_t len;
};

/* For "%.*s": at most `max` bytes of a slice. */
#define SLICE_ARGS(slice, max) (int)((slice).len < (max) ? (slice).len : (max)), (slice).data

static inline struct slice slice_of(const char *text)
{
    return (struct slice){text, strlen(text)};
}

static inline struct slice slice_from(struct slice slice, size_t offset)
{
    return (struct slice){slice.data + offset, slice.len - offset};
}

static inline bool slice_equals(struct slice a, struct slice b)
{
    return a.len == b.len && memcmp(a.data, b.data, a.len) == 0;
}

/* Compares with a keyword, in any letter case. */
static inline bool slice_is(struct slice slice, const char *word)
{
    return slice.len == strlen(word) && strncasecmp(slice.data, word, slice.len) == 0;
}

/* The index of a keyword among `words`, which end with NULL, or -1. */
static inline int slice_index(struct slice slice, const char *const *words)
{
    for (int i = 0; words[i]; i++) {
        if (slice_is(slice, words[i]))
            return i;
    }
    return -1;
}

/* The slice without its leading and trailing white space. */
static inline struct slice slice_trimmed(struct slice text)
{
    while (text.len && isspace((unsigned char)text.data[0]))
        text = slice_from(text, 1);
    while (text.len && isspace((unsigned char)text.data[text.len - 1]))
        text.len--;
    return text;
}

static inline bool slice_starts_with(struct slice text, const char *prefix)
{
    return text.len >= strlen(prefix) && memcmp(text.data, prefix, strlen(prefix)) == 0;
}

/* Returns the text before the first separator, or all of it, and advances past both. */
static inline struct slice slice_take_until(struct slice *text, char separator)
{
    const char *end = memchr(text->data, separator, text->len);
    struct slice part = {text->data, end ? (size_t)(end - text->data) : text->len};

    *text = slice_from(*text, part.len + (end != NULL));
    return part;
}

/* Returns the next run of bytes that are not in `separators`, and advances past it. The run is
 * empty only at the end of the text. */
static inline struct slice slice_take_token(struct slice *text, const char *separators)
{
    size_t len = 0, count = strlen(separators);

    while (text->len && memchr(separators, text->data[0], count))
        *text = slice_from(*text, 1);
    while (len < text->len && !memchr(separators, text->data[len], count))
        len++;
    *text = slice_from(*text, len);
    return (struct slice){text->data - len, len};
}
