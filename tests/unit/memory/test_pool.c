/* What the pool asks of the kernel, as the kernel reports it. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "store/memory/pool.h"
#include "tests/unit/support/unit.h"

#define LIMIT (8 * MIB)
#define PAGES (LIMIT / PAGE_BYTES - 1) /* page 0 is never used */

static struct pool pool;
static struct reservation reservation = {.pool = &pool};

static void take_pages(size_t count)
{
    assert_true(pool_reserve(&reservation, count * PAGE_BYTES, 0));
    while (count--)
        memset(page_address(&pool, pool_alloc_page(&reservation)), 1, PAGE_BYTES);
}

static void open_full_pool(void)
{
    assert_true(pool_open(&pool, LIMIT) && pool_commit(&pool, LIMIT));
    pool_raise_limit(&pool, PAGES * PAGE_BYTES);
    pool.huge_pages = true;
    take_pages(PAGES);
}

static void purge_odd_pages(void)
{
    for (page_t page = 1; page <= PAGES; page += 2)
        pool_free_pages(&reservation, page, page, 1);
    pool_release(&reservation);
    pool_age(&pool);
    pool_age(&pool);
    assert_false(pool_trim(&pool, SIZE_MAX));
}

static bool is_resident(page_t page)
{
    unsigned char parts[PAGE_BYTES / (4 * KIB)] = {0}, any = 0;

    assert_int_equal(mincore(page_address(&pool, page), PAGE_BYTES, parts), 0);
    for (size_t i = 0; i < sizeof parts; i++)
        any |= parts[i];
    return any & 1;
}

/* True if the pool's pages are all in one mapping, which is marked MADV_NOHUGEPAGE. */
static bool is_closed_to_khugepaged(void)
{
    FILE *smaps = fopen("/proc/self/smaps", "r");
    uintptr_t base = (uintptr_t)pool.base;
    bool covers_pool = false, is_closed = false;
    char line[512], *rest;

    assert_non_null(smaps);
    while (fgets(line, sizeof line, smaps)) {
        uintptr_t start = strtoull(line, &rest, 16);

        if (*rest == '-')
            covers_pool = start <= base && strtoull(rest + 1, NULL, 16) >= base + LIMIT;
        else if (covers_pool && strstr(line, "VmFlags:"))
            is_closed = strstr(line, " nh");
    }
    fclose(smaps);
    return is_closed;
}

TEST(purging_part_of_a_huge_page_keeps_the_rest)
{
    open_full_pool();
    purge_odd_pages();
    for (page_t page = 1; page <= PAGES; page++) {
        assert_int_equal(is_resident(page), page % 2 == 0);
        if (page % 2 == 0)
            assert_null(memchr(page_address(&pool, page), 0, PAGE_BYTES));
    }
    pool_close(&pool);
}

/* A mapping for each huge page would also run into vm.max_map_count, at 128 GiB. */
TEST(making_huge_pages_leaves_one_mapping_that_khugepaged_passes_over)
{
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        skip();
    open_full_pool();
    assert_true(is_closed_to_khugepaged());

    purge_odd_pages();
    take_pages((PAGES + 1) / 2);
    for (int tick = 0; tick < 100; tick++) {
        pool_age(&pool);
        pool_collapse(&pool);
    }
    assert_true(is_closed_to_khugepaged());
    pool_close(&pool);
}
