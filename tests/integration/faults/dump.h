/* All that a server holds, as text: keys, values, deadlines, memcached's flags and marks, and the
 * options that cases change. Taking it changes the marks and gives out CAS numbers. */
#pragma once

#include "tests/integration/faults/failures.h"
#include "tests/integration/faults/notation.h"

/* `with_cas` adds whether each key has a CAS number. */
struct buffer dump(struct faulty_server *target, bool with_cas);
