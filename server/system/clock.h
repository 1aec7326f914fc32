/* The server's clock. It starts at the Unix time and is then monotonic, so that stepping the system
 * clock neither expires keys nor extends their lives. Only the dates that clients give or ask for
 * (EXPIREAT, EXPIRETIME) are converted, by how far the system clock has been stepped. After
 * clock_init(), any thread may call these functions. */
#pragma once

#include <stdatomic.h>
#include <time.h>

#include "store/types.h"

/* A smaller difference does not count as a step: it may be only a delay between reading two
 * clocks. */
#define MIN_STEP_MSEC 100

struct clock {
    int64_t origin;      /* the Unix time of the boot in nanoseconds, as measured at start-up */
    _Atomic msec_t skew; /* the system clock minus this clock */
};

void clock_init(struct clock *clock);
/* Updates `skew` if the system clock has been stepped. Call it periodically. */
void clock_check(struct clock *clock);

/* For measuring durations. clock_usec() reads CLOCK_MONOTONIC. */
int64_t clock_read_nsec(clockid_t id);
int64_t clock_usec(void);

msec_t clock_now(const struct clock *clock);
/* Convert between Unix time and the server's clock. Both saturate instead of overflowing. */
msec_t clock_from_unix(const struct clock *clock, int64_t unix_msec);
int64_t clock_to_unix(const struct clock *clock, msec_t time);
