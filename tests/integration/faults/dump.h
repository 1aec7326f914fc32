/* Dumps a server's state as text: keys, values, deadlines, memcached's flags and stale marks, and
 * the options that cases change. Dumping changes the marks and assigns CAS numbers. */
#pragma once

#include "tests/integration/faults/failures.h"
#include "tests/integration/faults/notation.h"

/* `with_cas` adds whether each key has a CAS number. */
struct buffer dump(struct faulty_server *target, bool with_cas);
/* One key of the selected database, with its deadline. The text is empty if the key is missing. */
struct buffer dump_key(struct faulty_server *target, const char *name);
