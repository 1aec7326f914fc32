/* What a run counts and times. */
#pragma once

#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#include "tests/bench/load/histogram.h"

struct meter {
    uint64_t gets, hits, sets, refused, deliveries;
    struct histogram round_trips; /* of whole batches, in nanoseconds */
    clockid_t server_clock;
    uint64_t started, server_cpu_at_start;
};

uint64_t nanoseconds_now(void);

/* Resets the counts, so that earlier work such as connecting is not measured. */
void meter_start(struct meter *meter, pid_t server);
double meter_seconds(const struct meter *meter);
void meter_print_json(const struct meter *meter);
