/* The buffer to which replies are written. Its owner supplies the memory, and may refuse to grow
 * it. `failed` is then set until the next output_rewind(), so a writer need check only once, at the
 * end. */
#pragma once

#include <stdarg.h>

#include "protocol/slice.h"

#define PRINTF_LIKE(format_at, args_at) __attribute__((format(printf, format_at, args_at)))

struct output {
    char *data;
    size_t len, capacity;
    /* Grows the buffer to hold `more` bytes after `len`, or returns false. May move the data. */
    bool (*grow)(struct output *out, size_t more);
    /* Optional, for an owner that can send bytes from elsewhere without copying them. splice()
     * inserts the bytes of `source` before byte `at`, and unsplice() removes the splices after byte
     * `mark`. splice_owned() also takes the bytes over, and leaves `source` empty. All keep
     * `last_splice`, the highest `at`, up to date. */
    bool (*splice)(struct output *out, size_t at, const void *source);
    bool (*splice_owned)(struct output *out, size_t at, void *source);
    void (*unsplice)(struct output *out, size_t mark);
    size_t last_splice;
    bool failed;
    bool resp3;
};

/* An output that cannot grow. */
struct output output_fixed(char *data, size_t capacity);

/* Returns where the next `bytes` bytes go, or sets `failed` and returns NULL. The caller adds what
 * it wrote to `len`. */
static inline char *output_reserve(struct output *out, size_t bytes)
{
    if (__builtin_expect(out->capacity - out->len < bytes, 0) &&
        (out->failed || !out->grow(out, bytes))) {
        out->failed = true;
        return NULL;
    }
    return out->data + out->len;
}

static inline void output_append(struct output *out, const void *bytes, size_t len)
{
    char *to = output_reserve(out, len);

    if (to) {
        memcpy(to, bytes, len);
        out->len += len;
    }
}

/* Drops what was written since `len` was `mark`, and clears `failed`. */
static inline void output_rewind(struct output *out, size_t mark)
{
    if (mark < out->last_splice)
        out->unsplice(out, mark);
    out->len = mark;
    out->failed = false;
}

/* Inserts bytes at `mark`, for a header that is known only after the data that it describes. There
 * must be no splice after `mark`. */
void output_insert(struct output *out, size_t mark, const void *bytes, size_t len);

PRINTF_LIKE(2, 3) void output_printf(struct output *out, const char *format, ...);
PRINTF_LIKE(2, 0) void output_vprintf(struct output *out, const char *format, va_list args);
