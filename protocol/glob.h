/* Redis's patterns: `*`, `?`, `[a-z]`, `[^abc]` and `\` to escape. */
#pragma once

#include "protocol/slice.h"

/* At worst, time is the product of the two lengths: no pattern makes it exponential. */
bool glob_matches(struct slice pattern, struct slice text);
