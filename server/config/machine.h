/* What the machine, or the container, has to offer. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "server/config/config.h"
#include "server/system/log.h"

struct machine {
    size_t ram;
    unsigned cpus;        /* that this process may run on */
    size_t memory_limit;  /* of its cgroup, hard or soft (memory.high), or 0 */
    unsigned cpu_quota;   /* of its cgroup in whole CPUs, rounded up, or 0 */
    bool bans_huge_pages; /* transparent huge pages are set to "never" */
};

/* `root` goes in front of /proc and /sys. It is "" but in tests. */
void machine_inspect(struct machine *machine, const char *root);

/* Choosing the settings that were left at "auto". */

/* Why each is what it is, for the log. */
struct default_reasons {
    char maxmemory[64];
    const char *threads, *shards;
};

bool defaults_choose(struct config *config, const struct machine *machine,
                     struct default_reasons *reasons, struct error_text *err);
