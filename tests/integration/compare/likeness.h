/* Ways in which two replies may differ and still agree. They are only consulted for replies of one
 * type that are not errors: those must be equal byte for byte. */
#pragma once

#include "tests/integration/support/wire.h"

typedef bool likeness(struct bytes ours, struct bytes theirs);

/* The contents are each server's own business. */
likeness same_type;

likeness in_any_order;

/* Times, which two servers do not take at one instant. */
likeness close_in_seconds, close_in_milliseconds;
