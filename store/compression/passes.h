/* The passes that compress the values which were written plain, and compression's share of the
 * background maintenance. The functions need no shard locked. */
#pragma once

#include "store/core/internal.h"

/* True if values have been compressed between requests just now. */
bool compression_is_busy(const struct store_session *session);
void compression_tick(struct store_session *session);
/* Does a little work, and returns true if more remains. */
bool compression_maintain(struct store_session *session);
