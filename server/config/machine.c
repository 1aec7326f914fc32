#include "server/config/machine.h"

#include <limits.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LINE_BYTES 64
#define THP_FOLDER "sys/kernel/mm/transparent_hugepage/"

static FILE *open_in(const char *folder, const char *name)
{
    char path[2 * PATH_MAX];

    snprintf(path, sizeof path, "%s/%s", folder, name);
    return fopen(path, "re");
}

/* The first line of a file, or "" if it cannot be read. */
static char *read_line(char line[static LINE_BYTES], const char *folder, const char *name)
{
    FILE *file = open_in(folder, name);

    if (!file || !fgets(line, LINE_BYTES, file))
        *line = '\0';
    if (file)
        fclose(file);
    return line;
}

/* Reads up to two positive numbers. "max", -1 and a missing file all give 0, for no limit. */
static uint64_t read_numbers(const char *folder, const char *name, uint64_t *second)
{
    char line[LINE_BYTES], *end;
    long long first = strtoll(read_line(line, folder, name), &end, 10);

    if (second)
        *second = strtoull(end, NULL, 10);
    return first > 0 ? (uint64_t)first : 0;
}

/* Cgroup v1 gives the tightest limit of a group and all its ancestors, including those above the
 * mount point, which a container cannot see. Returns 0 if there is no such figure. */
static uint64_t read_hierarchical_limit(const char *folder)
{
    static const char label[] = "hierarchical_memory_limit ";
    FILE *file = open_in(folder, "memory.stat");
    char line[LINE_BYTES];
    uint64_t limit = 0;

    if (!file)
        return 0;
    while (!limit && fgets(line, sizeof line, file)) {
        if (!strncmp(line, label, strlen(label)))
            limit = strtoull(line + strlen(label), NULL, 10);
    }
    fclose(file);
    return limit;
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
    uint64_t period, quota = read_numbers(folder, "cpu.max", &period);

    limit_cpus(machine, quota, period);
    limit_cpus(machine, read_numbers(folder, "cpu.cfs_quota_us", NULL),
               read_numbers(folder, "cpu.cfs_period_us", NULL));
    limit_memory(machine, read_numbers(folder, "memory.max", NULL));
    limit_memory(machine, read_numbers(folder, "memory.high", NULL));
    limit_memory(machine, read_numbers(folder, "memory.limit_in_bytes", NULL));
    limit_memory(machine, read_hierarchical_limit(folder));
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
    FILE *file = open_in(root, "proc/self/cgroup");
    char line[PATH_MAX];

    if (!file)
        return;
    while (fgets(line, sizeof line, file)) {
        char *rest = line;

        strsep(&rest, ":");
        const char *controllers = strsep(&rest, ":"), *group = strsep(&rest, "\n");

        if (group)
            read_hierarchy(machine, root, controllers, group);
    }
    fclose(file);
}

/* MADV_COLLAPSE ignores the host's setting for transparent huge pages, so plrud checks it. The
 * setting for 2 MiB pages, if it exists, overrides the general setting unless it is "inherit". */
static bool bans_huge_pages(const char *root)
{
    char line[LINE_BYTES];

    if (!*read_line(line, root, THP_FOLDER "hugepages-2048kB/enabled") || strstr(line, "[inherit]"))
        read_line(line, root, THP_FOLDER "enabled");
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
