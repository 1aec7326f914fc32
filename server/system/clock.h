/* The server's clock. It starts at the Unix time and then runs steadily, so that stepping the
 * system clock neither expires keys nor keeps them. Only the dates that clients give or ask for
 * (EXPIREAT, EXPIRETIME) are converted, by how far the system clock has been stepped. */
#pragma once

#include <stdatomic.h>
#include <time.h>

#include "store/types.h"

/* Less than this is no step: it may be a delay between reading two clocks. */
#define MIN_STEP_MSEC 100

struct clock {
    int64_t origin; /* nanoseconds from the epoch to the boot, as reckoned at the start */
    _Atomic msec_t skew;
};

void clock_init(struct clock *clock);
/* Notices steps of the system clock. */
void clock_check(struct clock *clock);

/* For measuring short spans. */
int64_t clock_read_nsec(clockid_t id);
int64_t clock_usec(void);

msec_t clock_now(const struct clock *clock);
/* Both saturate. */
msec_t clock_from_unix(const struct clock *clock, int64_t unix_msec);
int64_t clock_to_unix(const struct clock *clock, msec_t time);
