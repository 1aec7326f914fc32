/* What the machine, or the container, has to offer. */
#pragma once

#include <stddef.h>

struct machine {
    size_t ram;
    unsigned cpus;       /* that this process may run on */
    size_t memory_limit; /* of its cgroup, or 0 */
    unsigned cpu_quota;  /* of its cgroup in whole CPUs, rounded up, or 0 */
};

/* `root` goes in front of /proc and /sys. It is "" but in tests. */
void machine_inspect(struct machine *machine, const char *root);
