/* Reading cgroup limits from fake /proc and /sys trees in a temporary folder. */
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "server/config/machine.h"
#include "tests/unit/support/unit.h"

struct file {
    const char *path, *text;
};

static void create(const char *root, const struct file *file)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/%s", root, file->path);
    for (char *slash = path + strlen(root); (slash = strchr(slash + 1, '/')); *slash = '/') {
        *slash = '\0';
        mkdir(path, 0700);
    }

    FILE *to = fopen(path, "w");

    assert_non_null(to);
    fputs(file->text, to);
    fclose(to);
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static struct machine inspect(const struct file *files)
{
    char root[] = "/tmp/plrud-machine-XXXXXX";
    struct machine machine;

    assert_non_null(mkdtemp(root));
    for (; files->path; files++)
        create(root, files);
    machine_inspect(&machine, root);
    nftw(root, remove_one, 8, FTW_DEPTH | FTW_PHYS);
    return machine;
}

static void expect(const struct file *files, size_t memory_limit, unsigned cpu_quota)
{
    struct machine machine = inspect(files);

    assert_int_equal(machine.memory_limit, memory_limit);
    assert_int_equal(machine.cpu_quota, cpu_quota < machine.cpus ? cpu_quota : 0);
}

TEST(version_2_takes_the_tightest_ancestor)
{
    const struct file files[] = {
        {"proc/self/cgroup", "0::/a/b\n"},
        {"sys/fs/cgroup/a/memory.max", "67108864\n"},
        {"sys/fs/cgroup/a/cpu.max", "max 100000\n"},
        {"sys/fs/cgroup/a/b/memory.max", "134217728\n"},
        {"sys/fs/cgroup/a/b/cpu.max", "50000 100000\n"},
        {0},
    };

    expect(files, 64 * MIB, 1);
}

TEST(version_1_is_found_at_the_mount_of_a_container)
{
    const struct file files[] = {
        {"proc/self/cgroup", "4:memory:/docker/x\n3:cpu,cpuacct:/docker/x\n"},
        {"sys/fs/cgroup/memory/memory.limit_in_bytes", "33554432\n"},
        {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "100000\n"},
        {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n"},
        {0},
    };

    expect(files, 32 * MIB, 1);
}

TEST(version_1_reports_the_limit_of_a_hidden_parent)
{
    const struct file files[] = {
        {"proc/self/cgroup", "4:memory:/task/x\n"},
        {"sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"},
        {"sys/fs/cgroup/memory/memory.stat",
         "cache 4096\nhierarchical_memory_limit 67108864\nhierarchical_memsw_limit 134217728\n"},
        {0},
    };

    expect(files, 64 * MIB, 0);
}

TEST(a_limit_beyond_the_machine_is_none)
{
    const struct file files[] = {
        {"proc/self/cgroup", "4:memory:/\n"},
        {"sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"},
        {0},
    };

    expect(files, 0, 0);
}

TEST(the_soft_limit_counts_too)
{
    const struct file files[] = {
        {"proc/self/cgroup", "0::/a\n"},
        {"sys/fs/cgroup/a/memory.max", "max\n"},
        {"sys/fs/cgroup/a/memory.high", "67108864\n"},
        {0},
    };

    expect(files, 64 * MIB, 0);
}

static bool bans_huge_pages(const char *general, const char *for_2_mib)
{
    const struct file files[] = {
        {"sys/kernel/mm/transparent_hugepage/enabled", general},
        {"sys/kernel/mm/transparent_hugepage/hugepages-2048kB/enabled", for_2_mib},
        {0},
    };

    return inspect(files).bans_huge_pages;
}

TEST(a_ban_on_huge_pages_is_found)
{
    assert_true(bans_huge_pages("always madvise [never]\n", ""));
    assert_true(bans_huge_pages("always madvise [never]\n", "always [inherit] madvise never\n"));
    assert_true(bans_huge_pages("[always] madvise never\n", "always inherit madvise [never]\n"));
    assert_false(bans_huge_pages("always madvise [never]\n", "always inherit [madvise] never\n"));
    assert_false(bans_huge_pages("always [madvise] never\n", ""));
}
