/* The clock for measuring how long the store's own work takes. Deadlines use the caller's. */
#pragma once

#include <stdint.h>
#include <time.h>

static inline int64_t stopwatch_nsec(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}
