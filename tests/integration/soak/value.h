/* Self-checking values: a random stamp and the size, then bytes derived from the stamp and the key.
 * A truncated, mixed or misplaced value fails the check. */
#pragma once

#include "tests/integration/support/wire.h"

enum { MIN_VALUE = 24, MAX_VALUE = 5 * MIB };

/* A stamp modulo VALUE_SOURCES chooses the bytes: 0 for noise, or else a topic that compresses. */
enum { VALUE_SOURCES = 5 };

void values_init(void);

/* Writes `size` printable bytes, none of them a space, and a NUL. */
void value_write(char *value, const char *name, uint32_t stamp, size_t size);

/* Returns 0 unless the value is intact. */
uint32_t value_stamp(const char *name, struct bytes value);
