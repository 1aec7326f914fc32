/* Measures the downtime between a save and the next load, by which TTLs are shortened. */
#include "server/snapshot/format/codec.h"

#define XXH_INLINE_ALL
#include <fcntl.h>
#include <unistd.h>
#include <xxhash.h>

#include "store/util/macros.h"

static uint64_t read_boot(void)
{
    char id[64];
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return 0;

    ssize_t len = read(fd, id, sizeof id);

    close(fd);
    return len > 0 ? XXH3_64bits(id, (size_t)len) : 0;
}

struct timestamp timestamp_now(struct clock *clock, msec_t *now)
{
    uint64_t boot = read_boot();

    clock_check(clock);
    *now = clock_now(clock);
    return (struct timestamp){
        .unix_msec = MAX(0, clock_to_unix(clock, *now)),
        .boot = boot,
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
