/* A point in time that another process can measure from. */
#pragma once

#include "server/base/clock.h"

struct timestamp {
    int64_t unix_msec;
    uint64_t boot; /* names this run of the kernel; 0 if that is not known */
    int64_t uptime_msec;
};

/* Also gives the same instant on the server's clock. */
struct timestamp timestamp_now(struct clock *clock, msec_t *now);

/* Follows the wall clock, unless that is known to have gone back. Never negative. */
msec_t timestamp_since(const struct timestamp *then, const struct timestamp *now);
