/* Values that compress, and a store that is short enough of memory to compress them. */
#pragma once

#include "tests/unit/support/fixture.h"

/* Writes words of the topic, which shrink several times with a dictionary of that topic. The
 * store takes every topic for the same kind of value. A shorter text is a prefix of a longer. */
void compressible_fill(char *to, size_t len, unsigned topic, uint64_t seed);

/* Turns compression on, and takes all but a ninth of the limit. Returns a block to store_free(). */
void *press_for_memory(const struct fixture *fixture, size_t limit);

/* Lets time pass until every value that can be compressed is. Leaves every shard locked. */
void finish_compressing(struct store_session *session);
