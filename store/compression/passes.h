/* The passes that compress the values which were written plain, and compression's share of the
 * background maintenance. Both functions need no shard locked. */
#pragma once

#include "store/core/internal.h"

void compression_tick(struct store_session *session);
/* Does a little work, and returns true if more remains. */
bool compression_maintain(struct store_session *session);
