/* Checking a packed hash that comes from a snapshot, since packed.c trusts what it reads. */
#pragma once

#include "store/collection/packed.h"

/* True if the value is one that packed.c could have written. It must be no shorter than its header,
 * and lie in a buffer with PACKED_OVERREAD more bytes. `hash` can then read it, and is not to be
 * closed. */
bool packed_hash_is_valid(struct collection *hash, struct store_session *session, char *value,
                          size_t len);
