/* What a run counts and times. */
#pragma once

#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#include "tests/bench/load/histogram.h"

struct meter {
    uint64_t gets, hits, sets, refused;
    struct histogram round_trips; /* of whole batches, in nanoseconds */
    clockid_t server_clock;
    uint64_t started, server_cpu_at_start;
};

uint64_t nanoseconds_now(void);

/* Forgets all that came before, such as the cost of connecting. */
void meter_start(struct meter *meter, pid_t server);
double meter_seconds(const struct meter *meter);
void meter_print_json(const struct meter *meter);
