/* The value of a collection's record: a count, and that many elements. */
#pragma once

#include "server/snapshot/format/codec.h"
#include "store/collection.h"

void elements_put(struct frames *frames, const struct collection *collection);

/* Reads the whole value, into a collection that was started, for as long as that takes it. With
 * NULL it only skips. No key or value in it can be longer than `max`, unless it is damaged. */
enum store_status elements_get(struct frames *frames, enum store_type type, uint64_t max,
                               struct collection *collection);
