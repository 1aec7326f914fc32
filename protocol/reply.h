/* Replies to bytes, in RESP2 or RESP3 as the output says. Callers name the meaning of a reply (a
 * map, a null) and never its spelling. */
#pragma once

#include <stdint.h>

#include "protocol/output.h"

/* Room for any reply that holds no stored data. */
#define REPLY_SMALL 1024

void reply_ok(struct output *out);
void reply_status(struct output *out, const char *text);
/* The text starts with a code such as ERR. Line breaks in it become spaces. */
PRINTF_LIKE(2, 0) void reply_verror(struct output *out, const char *format, va_list args);
PRINTF_LIKE(2, 3) void reply_error(struct output *out, const char *format, ...);
void reply_int(struct output *out, int64_t value);
void reply_double(struct output *out, double value);
void reply_null(struct output *out);
void reply_null_array(struct output *out);
void reply_bulk(struct output *out, struct slice bytes);
void reply_string(struct output *out, const char *text);
void reply_bulk_uint(struct output *out, uint64_t value);

/* Writes a bulk string but for its `len` bytes, and returns where they go; or NULL. */
char *reply_bulk_space(struct output *out, size_t len);
/* The same for one that starts with `spliced` more bytes, which the caller splices in there. */
char *reply_spliced_bulk_space(struct output *out, size_t spliced, size_t len);

/* Headers: the elements follow. */
void reply_array(struct output *out, size_t count);
void reply_set(struct output *out, size_t count);
void reply_map(struct output *out, size_t pairs);

/* These wrap what was written since `out->len` was `mark`. */
void reply_wrap_array(struct output *out, size_t mark, size_t count);
void reply_wrap_map(struct output *out, size_t mark, size_t pairs);
/* Text for people to read, which was written with output_printf(). */
void reply_wrap_text(struct output *out, size_t mark);
/* Puts a bulk string in front of it. */
void reply_insert_bulk_uint(struct output *out, size_t mark, uint64_t value);
