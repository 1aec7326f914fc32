/* Hashes of what a store holds, whatever its layout. Every shard must be locked. */
#pragma once

#include "store/keys.h"

#define DIGEST_MISSING 0
#define DIGEST_UNKNOWN 1 /* there was no memory to open the collection */

/* Also checks that a collection has elements, in order, and that each can be found. */
uint64_t digest_key(struct store_session *session, const struct store_key *key);
/* Of every database. 0 if all are empty. */
uint64_t digest_store(struct store_session *session);
