/* Predicates that accept two replies that are not identical. They apply only to replies of the same
 * RESP type. Errors must always be equal byte for byte. */
#pragma once

#include "tests/integration/support/wire.h"

typedef bool likeness(struct bytes ours, struct bytes theirs);

/* Accepts any contents, for replies that are specific to each server. */
likeness same_type;

likeness in_any_order;

/* Accepts TTLs and timestamps that are close, since the servers run at different moments. */
likeness close_in_seconds, close_in_milliseconds;
