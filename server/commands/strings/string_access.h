/* What the commands on strings share. Each *_or_error function has answered the client if it
 * returns false. */
#pragma once

#include "server/dispatch/call.h"

/* Both look up the string in argument `at`, as a use of the key. A missing key gives an item of
 * zeros, which is an empty string with no `ref`. Only read_string_or_error() counts a hit or a
 * miss. */
bool read_string_or_error(struct call *call, size_t at, struct store_item *item);
bool find_string_or_error(struct call *call, size_t at, struct store_item *item);

/* True if the item's value is exactly these bytes. */
bool value_equals(const struct call *call, const struct store_item *item, struct slice bytes);
/* Copies the item's value to memory that the caller frees with call_free(); or returns NULL. */
char *copy_value_or_error(struct call *call, const struct store_item *item);

/* Reads an offset in units of `unit` bits, and gives it in bits. */
bool bit_offset_or_error(struct call *call, struct slice text, unsigned unit, uint64_t *offset);
