#include "server/system/clock.h"

#include <stdlib.h>

#define NSEC_PER_MSEC 1000000

int64_t clock_read_nsec(clockid_t id)
{
    struct timespec now;

    clock_gettime(id, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

/* Returns the Unix time of the boot. CLOCK_BOOTTIME is used because it keeps running during a
 * suspend, as a TTL should. Retries if the thread was delayed between reading the two clocks. */
static int64_t read_origin(void)
{
    for (;;) {
        int64_t before = clock_read_nsec(CLOCK_BOOTTIME), wall = clock_read_nsec(CLOCK_REALTIME);

        if (clock_read_nsec(CLOCK_BOOTTIME) - before < NSEC_PER_MSEC)
            return wall - before;
    }
}

void clock_init(struct clock *clock)
{
    *clock = (struct clock){.origin = read_origin()};
}

void clock_check(struct clock *clock)
{
    msec_t skew = (read_origin() - clock->origin) / NSEC_PER_MSEC;

    if (llabs(skew - atomic_load(&clock->skew)) >= MIN_STEP_MSEC)
        atomic_store(&clock->skew, skew);
}

int64_t clock_usec(void)
{
    return clock_read_nsec(CLOCK_MONOTONIC) / 1000;
}

msec_t clock_now(const struct clock *clock)
{
    return (clock_read_nsec(CLOCK_BOOTTIME) + clock->origin) / NSEC_PER_MSEC;
}

static int64_t add_saturating(int64_t a, int64_t b)
{
    int64_t sum;

    if (__builtin_add_overflow(a, b, &sum))
        return b > 0 ? INT64_MAX : INT64_MIN;
    return sum;
}

msec_t clock_from_unix(const struct clock *clock, int64_t unix_msec)
{
    return add_saturating(unix_msec, -atomic_load(&clock->skew));
}

int64_t clock_to_unix(const struct clock *clock, msec_t time)
{
    return add_saturating(time, atomic_load(&clock->skew));
}
