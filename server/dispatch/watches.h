/* The keys that a client watches, as records in one buffer. */
#pragma once

#include "server/dispatch/call.h"

/* The most that the buffer must grow by for the call's keys. */
size_t watches_cost(const struct call *call);
/* Watches all of the call's keys or, if there is no memory, none. */
bool watches_add(struct buffer *watches, struct call *call);

void watches_want(const struct buffer *watches, struct store_session *store);
/* Needs those shards locked. Frees the buffer, and returns true if a key has changed. */
bool watches_end(struct buffer *watches, struct call *call);
