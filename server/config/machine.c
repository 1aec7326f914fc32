#include "server/config/machine.h"

#include <limits.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "server/system/kernel_file.h"

#define LINE_BYTES 64
#define FILE_BYTES 8192
#define THP_FOLDER "sys/kernel/mm/transparent_hugepage/"

/* Reads up to two positive numbers. "max", -1 and a missing file all give 0, for no limit. */
static uint64_t read_numbers(const char *folder, const char *name, uint64_t *second)
{
    char line[LINE_BYTES], *end;
    long long first = strtoll(kernel_file_read(line, sizeof line, folder, name), &end, 10);

    if (second)
        *second = strtoull(end, NULL, 10);
    return first > 0 ? (uint64_t)first : 0;
}

static void limit_memory(struct machine *machine, uint64_t limit)
{
    if (limit && limit < (machine->memory_limit ? machine->memory_limit : machine->ram))
        machine->memory_limit = limit;
}

static void limit_cpus(struct machine *machine, uint64_t quota, uint64_t period)
{
    uint64_t cpus = period ? (quota + period - 1) / period : 0;

    if (cpus && cpus < (machine->cpu_quota ? machine->cpu_quota : machine->cpus))
        machine->cpu_quota = (unsigned)cpus;
}

/* Tries the files of both cgroup v1 and v2. Those of the other version are simply missing. */
static void read_group(struct machine *machine, const char *folder)
{
    char stat[FILE_BYTES];
    uint64_t period, quota = read_numbers(folder, "cpu.max", &period);

    limit_cpus(machine, quota, period);
    limit_cpus(machine, read_numbers(folder, "cpu.cfs_quota_us", NULL),
               read_numbers(folder, "cpu.cfs_period_us", NULL));
    limit_memory(machine, read_numbers(folder, "memory.max", NULL));
    limit_memory(machine, read_numbers(folder, "memory.high", NULL));
    limit_memory(machine, read_numbers(folder, "memory.limit_in_bytes", NULL));
    /* Cgroup v1 gives the tightest limit of a group and all its ancestors, including those above
     * the mount point, which a container cannot see. */
    kernel_file_read(stat, sizeof stat, folder, "memory.stat");
    limit_memory(machine, number_after(stat, "hierarchical_memory_limit "));
}

/* Walks from the process's cgroup up to the mount point, since every ancestor's limit applies too.
 * In a container, `group` may be a path on the host while the mount point is the container's own
 * cgroup; the walk then finds the limits at its last step. */
static void read_hierarchy(struct machine *machine, const char *root, const char *controllers,
                           const char *group)
{
    char folder[PATH_MAX];
    int mount_len = snprintf(folder, sizeof folder, "%s/sys/fs/cgroup%s%s", root,
                             *controllers ? "/" : "", controllers);

    if ((size_t)mount_len + strlen(group) >= sizeof folder)
        return;
    snprintf(folder + mount_len, sizeof folder - (size_t)mount_len, "%s", group);
    for (char *end = strchr(folder, '\0'); end && end >= folder + mount_len;
         end = strrchr(folder, '/')) {
        *end = '\0';
        read_group(machine, folder);
    }
}

/* Each line is "id:controllers:group"; version 2 names no controllers. */
static void read_cgroups(struct machine *machine, const char *root)
{
    char text[FILE_BYTES], *rest = kernel_file_read(text, sizeof text, root, "proc/self/cgroup");

    for (char *group; (group = strsep(&rest, "\n"));) {
        strsep(&group, ":");

        const char *controllers = strsep(&group, ":");

        if (group)
            read_hierarchy(machine, root, controllers, group);
    }
}

/* MADV_COLLAPSE ignores the host's setting for transparent huge pages, so plrud checks it. The
 * setting for 2 MiB pages, if it exists, overrides the general setting unless it is "inherit". */
static bool bans_huge_pages(const char *root)
{
    char line[LINE_BYTES];

    if (!*kernel_file_read(line, sizeof line, root, THP_FOLDER "hugepages-2048kB/enabled") ||
        strstr(line, "[inherit]"))
        kernel_file_read(line, sizeof line, root, THP_FOLDER "enabled");
    return strstr(line, "[never]");
}

void machine_inspect(struct machine *machine, const char *root)
{
    cpu_set_t usable;

    *machine = (struct machine){
        .ram = (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)getpagesize(),
        .cpus = sched_getaffinity(0, sizeof usable, &usable) == 0
                    ? (unsigned)CPU_COUNT(&usable)
                    : (unsigned)sysconf(_SC_NPROCESSORS_ONLN),
        .bans_huge_pages = bans_huge_pages(root),
    };
    read_cgroups(machine, root);
}
