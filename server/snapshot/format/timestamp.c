/* Measures the downtime between a save and the next load, by which TTLs are shortened. */
#include "server/snapshot/format/codec.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "server/system/kernel_file.h"
#include "store/util/macros.h"

struct timestamp timestamp_now(struct clock *clock, msec_t *now)
{
    char boot_id[64];

    kernel_file_read(boot_id, sizeof boot_id, "/proc/sys/kernel/random", "boot_id");
    clock_check(clock);
    *now = clock_now(clock);
    return (struct timestamp){
        .unix_msec = MAX(0, clock_to_unix(clock, *now)),
        .boot = *boot_id ? XXH3_64bits(boot_id, strlen(boot_id)) : 0,
        .uptime_msec = clock_read_nsec(CLOCK_BOOTTIME) / 1000000,
    };
}

msec_t timestamp_since(const struct timestamp *then, const struct timestamp *now)
{
    msec_t by_wall = MAX(0, now->unix_msec - then->unix_msec);
    msec_t by_uptime = now->uptime_msec - then->uptime_msec;
    bool same_boot = now->boot && now->boot == then->boot;

    return same_boot && by_uptime > by_wall && by_uptime - by_wall >= MIN_STEP_MSEC ? by_uptime
                                                                                    : by_wall;
}
