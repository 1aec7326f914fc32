/* How much each command is used. Commands are numbered by the registry. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#define MOST_COMMANDS 256

enum usage_field { USAGE_CALLS, USAGE_NSEC, USAGE_REJECTED, USAGE_FAILED, USAGE_FIELDS };

/* A worker's own. */
struct usage {
    _Atomic uint64_t of[MOST_COMMANDS][USAGE_FIELDS];
};
