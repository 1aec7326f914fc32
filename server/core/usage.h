/* How much each command is used. Commands are numbered by the registry. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#define MAX_COMMANDS 256

enum command_stat { STAT_CALLS, STAT_NSEC, STAT_REJECTED, STAT_FAILED, STAT_FIELDS };

/* A worker's own. */
struct command_stats {
    _Atomic uint64_t of[MAX_COMMANDS][STAT_FIELDS];
};
