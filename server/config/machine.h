/* The memory and CPUs of the machine or container, and the defaults that are chosen from them. */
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

/* Reads /proc and /sys, with `root` as a prefix: "" except in tests. A file that cannot be read
 * counts as no limit. */
void machine_inspect(struct machine *machine, const char *root);

/* The reason for each setting's value, for the start-up log. */
struct default_reasons {
    char maxmemory[64];
    const char *threads, *shards;
};

/* Replaces AUTO in maxmemory, threads and shards. Fails if the machine has too little memory for
 * the minimum maxmemory. */
bool defaults_choose(struct config *config, const struct machine *machine,
                     struct default_reasons *reasons, struct error_text *err);
