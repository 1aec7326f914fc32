/* Values that compress as real ones do: threefold with a dictionary of their topic, and little
 * without one. A value depends only on its topic, its number and its size. */
#pragma once

#include <stddef.h>

/* Topics that are equal modulo RECORD_STARTS have the same first byte, so the server takes them for
 * one kind of value. */
enum { RECORD_STARTS = 3 };

/* Writes `size` printable bytes, with no space or quote. A short value is a prefix of a longer. */
void record_write(char *to, size_t size, unsigned topic, unsigned number);
