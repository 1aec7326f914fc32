#include "store/memory/pool.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "store/util/invariant.h"

/* Older C libraries lack these names. Older kernels answer EINVAL, and make no huge page. */
#ifndef MADV_COLD
#define MADV_COLD 20 /* Linux 5.4 */
#endif
#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* Linux 5.14 */
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

#define HUGE_PAGE_BYTES (2 * MIB)
#define RANGE_PAGES (HUGE_PAGE_BYTES / PAGE_BYTES)
#define DEFAULT_ADDRESS_BYTES (64 * GIB)
#define DEFAULT_CELL_BITS 10
#define MIN_CELL_BITS 4
#define RANGES_PER_SEARCH 1024

_Static_assert(DEFAULT_ADDRESS_BYTES / PAGE_BYTES == BIT(32 - DEFAULT_CELL_BITS),
               "references cover the address space");

/* A range of pages that one huge page would cover. */
struct huge_range {
    uint8_t resident;
    uint8_t age; /* pool_age() calls while fully resident, or HUGE after make_huge_locked() */
    bool was_huge;
    bool is_becoming_huge; /* none of its pages may be purged */
};

enum { COLLAPSE_AGE = 50, HUGE = UINT8_MAX };

static size_t table_bytes(size_t address_bytes)
{
    return address_bytes / PAGE_BYTES * (sizeof(struct page) + sizeof(struct page_class)) +
           address_bytes / HUGE_PAGE_BYTES * sizeof(struct huge_range);
}

/* Inaccessible addresses cost no commit charge, even under strict overcommit. The kernel must not
 * make huge pages by itself, since it would make purged pages resident again. A core dump leaves
 * the pool out: it is large, and it holds the users' data. */
static void *map_addresses(size_t bytes)
{
    void *start = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (start == MAP_FAILED)
        return NULL;
    madvise(start, bytes, MADV_NOHUGEPAGE);
    madvise(start, bytes, MADV_DONTDUMP);
    return start;
}

static bool map_pool(struct pool *pool, size_t address_bytes)
{
    size_t tables = round_up(table_bytes(address_bytes), HUGE_PAGE_BYTES);
    char *start = map_addresses(tables + HUGE_PAGE_BYTES + address_bytes);

    if (!start)
        return false;
    pool->address_bytes = address_bytes;
    pool->pages = (struct page *)start;
    pool->classes = (struct page_class *)(pool->pages + address_bytes / PAGE_BYTES);
    pool->huge_ranges = (struct huge_range *)(pool->classes + address_bytes / PAGE_BYTES);
    pool->base = start + tables + (-(uintptr_t)start & (HUGE_PAGE_BYTES - 1));
    return true;
}

/* Under `ulimit -v` the pool takes half of the address space, and leaves the rest for other
 * mappings. */
static size_t addresses_for_growth(void)
{
    struct rlimit limit = {.rlim_cur = RLIM_INFINITY};

    getrlimit(RLIMIT_AS, &limit);
    return limit.rlim_cur / 2 / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
}

bool pool_open(struct pool *pool, size_t highest_limit)
{
    size_t address_bytes = DEFAULT_ADDRESS_BYTES;

    /* madvise() rounds a length up to kernel pages, so purging a page would wipe its neighbours. */
    if ((size_t)getpagesize() > PAGE_BYTES) {
        errno = ENOTSUP;
        return false;
    }

    *pool = (struct pool){.cell_bits = DEFAULT_CELL_BITS, .first_unused = 1};
    for (; address_bytes < highest_limit; address_bytes *= 2) {
        if (--pool->cell_bits < MIN_CELL_BITS) {
            errno = ERANGE;
            return false;
        }
    }
    pthread_mutex_init(&pool->mutex, NULL);
    pthread_cond_init(&pool->call_ended, NULL);

    size_t needed = round_up(highest_limit, HUGE_PAGE_BYTES);

    return map_pool(pool, CLAMP(addresses_for_growth(), needed, address_bytes)) ||
           map_pool(pool, needed);
}

static bool make_writable(void *start, size_t bytes)
{
    size_t misalignment = (uintptr_t)start % (size_t)getpagesize();

    return mprotect((char *)start - misalignment, bytes + misalignment, PROT_READ | PROT_WRITE) ==
           0;
}

bool pool_commit(struct pool *pool, size_t limit)
{
    size_t bytes = round_up(limit, HUGE_PAGE_BYTES), pages = bytes / PAGE_BYTES;

    INVARIANT(bytes <= pool->address_bytes);
    return make_writable(pool->pages, pages * sizeof *pool->pages) &&
           make_writable(pool->classes, pages * sizeof *pool->classes) &&
           make_writable(pool->huge_ranges, pages / RANGE_PAGES * sizeof *pool->huge_ranges) &&
           make_writable(pool->base, bytes);
}

void pool_close(struct pool *pool)
{
    munmap(pool->pages, round_up(table_bytes(pool->address_bytes), HUGE_PAGE_BYTES) +
                            HUGE_PAGE_BYTES + pool->address_bytes);
    pthread_cond_destroy(&pool->call_ended);
    pthread_mutex_destroy(&pool->mutex);
}

size_t pool_overhead(struct pool *pool, size_t limit)
{
    size_t max_bytes = MAX(limit, pool->first_unused * PAGE_BYTES);

    /* The tables are used from their starts, and each leaves part of a kernel page unused. */
    return round_up(table_bytes(max_bytes), PAGE_BYTES) + 4 * (size_t)getpagesize();
}

static void unlock_for_call(struct pool *pool, size_t busy_pages)
{
    pool->busy_count += busy_pages;
    pthread_mutex_unlock(&pool->mutex);
}

static void lock_after_call(struct pool *pool, size_t busy_pages)
{
    pthread_mutex_lock(&pool->mutex);
    pool->busy_count -= busy_pages;
    pthread_cond_broadcast(&pool->call_ended);
}

static page_t take_warm_locked(struct pool *pool)
{
    page_t page = pool->warm;

    INVARIANT(page && pool->warm_count);
    pool->warm = pool->pages[page].next;
    pool->warm_count--;
    pool->idle_count = MIN(pool->idle_count, pool->warm_count);
    pool->surplus = MIN(pool->surplus, pool->warm_count);
    return page;
}

static void add_warm_locked(struct pool *pool, page_t first, page_t last, size_t count)
{
    pool->pages[last].next = pool->warm;
    pool->warm = first;
    pool->warm_count += count;
}

/* Purges the first warm page, or else waits for another thread's system call. Either releases the
 * mutex for a while. */
static void purge_one_locked(struct pool *pool)
{
    struct huge_range *range = &pool->huge_ranges[pool->warm / RANGE_PAGES];

    if (!pool->warm || range->is_becoming_huge) {
        INVARIANT(pool->warm || pool->busy_count);
        pthread_cond_wait(&pool->call_ended, &pool->mutex);
        return;
    }

    page_t page = take_warm_locked(pool);
    bool was_huge = range->was_huge;

    INVARIANT(range->resident);
    range->resident--;
    range->age = 0;
    unlock_for_call(pool, 1);
    /* On part of a huge page MADV_DONTNEED only unmaps: the kernel holds all 2 MiB until it runs
     * short. MADV_COLD splits the huge page first. A split can fail, so every purge tries again. */
    if (was_huge)
        madvise(page_address(pool, page), PAGE_BYTES, MADV_COLD);
    madvise(page_address(pool, page), PAGE_BYTES, MADV_DONTNEED);
    lock_after_call(pool, 1);
    pool->pages[page].next = pool->cold;
    pool->cold = page;
}

static size_t resident_locked(const struct pool *pool)
{
    return (pool->used_count + pool->warm_count + pool->busy_count) * PAGE_BYTES + pool->charged;
}

static void purge_excess_locked(struct pool *pool)
{
    while (resident_locked(pool) > pool->limit)
        purge_one_locked(pool);
}

static void spend(struct reservation *reservation, size_t bytes)
{
    INVARIANT(bytes <= reservation->bytes);
    reservation->bytes -= bytes;
}

size_t pool_untouched(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    size_t bytes = pool->limit - MIN(resident_locked(pool), pool->limit);
    pthread_mutex_unlock(&pool->mutex);

    return bytes;
}

size_t pool_reserved(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    size_t elsewhere =
        pool->used_count * PAGE_BYTES + pool->charged + atomic_load(&pool->allowance);
    size_t bytes = pool->limit - MIN(elsewhere, pool->limit);
    pthread_mutex_unlock(&pool->mutex);

    return bytes;
}

void pool_raise_limit(struct pool *pool, size_t limit)
{
    INVARIANT(limit + PAGE_BYTES <= pool->address_bytes);
    if (limit <= pool->limit)
        return;
    pthread_mutex_lock(&pool->mutex);
    if (limit > pool->limit) {
        atomic_fetch_add(&pool->allowance, limit - pool->limit);
        pool->limit = limit;
    }
    pthread_mutex_unlock(&pool->mutex);
}

void pool_lower_limit(struct reservation *reservation, size_t bytes)
{
    struct pool *pool = reservation->pool;

    spend(reservation, bytes);
    pthread_mutex_lock(&pool->mutex);
    INVARIANT(bytes <= pool->limit);
    pool->limit -= bytes;
    purge_excess_locked(pool);
    pthread_mutex_unlock(&pool->mutex);
}

bool pool_reserve(struct reservation *reservation, size_t bytes, size_t floor)
{
    if (reservation->bytes >= bytes)
        return true;

    size_t wanted = bytes - reservation->bytes, taken;
    size_t allowance = atomic_load_explicit(&reservation->pool->allowance, memory_order_relaxed);

    do {
        size_t available = allowance > floor ? allowance - floor : 0;

        taken = available >= wanted ? wanted : available - available % PAGE_BYTES;
        if (!taken)
            return false;
    } while (!atomic_compare_exchange_weak(&reservation->pool->allowance, &allowance,
                                           allowance - taken));
    reservation->bytes += taken;
    return taken == wanted;
}

void pool_release(struct reservation *reservation)
{
    if (reservation->bytes)
        atomic_fetch_add(&reservation->pool->allowance, reservation->bytes);
    reservation->bytes = 0;
}

/* Huge pages are enabled only during this call, and only for a range whose pages are all counted as
 * resident: `new_pages` of them as busy. If the kernel refuses, the range keeps its small pages. It
 * is not asked again, since each try may stall to compact memory. Releases the mutex for a while.
 */
static void make_huge_locked(struct pool *pool, size_t number, int advice, size_t new_pages)
{
    struct huge_range *range = &pool->huge_ranges[number];
    char *start = pool->base + number * HUGE_PAGE_BYTES;

    *range = (struct huge_range){RANGE_PAGES, HUGE, .was_huge = true, .is_becoming_huge = true};
    unlock_for_call(pool, new_pages);
    madvise(start, HUGE_PAGE_BYTES, MADV_HUGEPAGE);
    madvise(start, HUGE_PAGE_BYTES, advice);
    madvise(start, HUGE_PAGE_BYTES, MADV_NOHUGEPAGE);
    lock_after_call(pool, new_pages);
    range->is_becoming_huge = false;
}

/* Adds the next unused range to the warm list as one huge page, which is far cheaper to fault in
 * than 512 small ones. */
static void warm_new_range_locked(struct pool *pool)
{
    page_t first = pool->first_unused, last = first + RANGE_PAGES - 1;

    if (!pool->huge_pages || first % RANGE_PAGES ||
        resident_locked(pool) + HUGE_PAGE_BYTES > pool->limit)
        return;
    pool->first_unused = last + 1;
    make_huge_locked(pool, first / RANGE_PAGES, MADV_POPULATE_WRITE, RANGE_PAGES);
    for (page_t page = first; page < last; page++)
        pool->pages[page].next = page + 1;
    add_warm_locked(pool, first, last, RANGE_PAGES);
}

page_t pool_alloc_page(struct reservation *reservation)
{
    struct pool *pool = reservation->pool;
    page_t page;

    spend(reservation, PAGE_BYTES);
    pthread_mutex_lock(&pool->mutex);
    if (!pool->warm && !pool->cold)
        warm_new_range_locked(pool);
    while (!pool->warm && resident_locked(pool) + PAGE_BYTES > pool->limit) {
        INVARIANT(pool->busy_count);
        pthread_cond_wait(&pool->call_ended, &pool->mutex);
    }
    if (pool->warm) {
        page = take_warm_locked(pool);
        pool->surplus = 0;
    } else {
        page = pool->cold ? pool->cold : pool->first_unused++;
        pool->cold = pool->pages[page].next; /* 0 for a page that was never used */
        pool->huge_ranges[page / RANGE_PAGES].resident++;
    }
    pool->used_count++;
    INVARIANT(page < pool->address_bytes / PAGE_BYTES);
    pthread_mutex_unlock(&pool->mutex);
    return page;
}

OUT_OF_LINE void pool_free_pages(struct reservation *reservation, page_t first, page_t last,
                                 size_t count)
{
    struct pool *pool = reservation->pool;

    pthread_mutex_lock(&pool->mutex);
    INVARIANT(first && last && count <= pool->used_count);
    add_warm_locked(pool, first, last, count);
    pool->used_count -= count;
    pthread_mutex_unlock(&pool->mutex);
    reservation->bytes += count * PAGE_BYTES;
}

void pool_charge(struct reservation *reservation, size_t bytes)
{
    struct pool *pool = reservation->pool;

    spend(reservation, bytes);
    pthread_mutex_lock(&pool->mutex);
    pool->charged += bytes;
    purge_excess_locked(pool);
    pthread_mutex_unlock(&pool->mutex);
}

void pool_refund(struct reservation *reservation, size_t bytes)
{
    struct pool *pool = reservation->pool;

    pthread_mutex_lock(&pool->mutex);
    INVARIANT(bytes <= pool->charged);
    pool->charged -= bytes;
    pthread_mutex_unlock(&pool->mutex);
    reservation->bytes += bytes;
}

void pool_age(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    INVARIANT(pool->used_count + pool->warm_count < pool->first_unused);
    INVARIANT(pool->idle_count <= pool->warm_count);
    pool->surplus = pool->idle_count;
    pool->idle_count = pool->warm_count;
    for (struct huge_range *range = pool->huge_ranges;
         range < pool->huge_ranges + pool->first_unused / RANGE_PAGES; range++) {
        if (range->resident == RANGE_PAGES && range->age < COLLAPSE_AGE)
            range->age++;
    }
    pthread_mutex_unlock(&pool->mutex);
}

bool pool_trim(struct pool *pool, size_t budget)
{
    pthread_mutex_lock(&pool->mutex);
    for (; budget && pool->surplus; budget--) {
        pool->surplus--;
        purge_one_locked(pool);
    }
    bool more = pool->surplus > 0;
    pthread_mutex_unlock(&pool->mutex);

    return more;
}

void pool_collapse(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    size_t count = pool->huge_pages ? pool->first_unused / RANGE_PAGES : 0;

    for (size_t left = MIN(count, RANGES_PER_SEARCH); left; left--) {
        pool->next_range = (pool->next_range + 1) % count;
        if (pool->huge_ranges[pool->next_range].age == COLLAPSE_AGE) {
            INVARIANT(pool->huge_ranges[pool->next_range].resident == RANGE_PAGES);
            make_huge_locked(pool, pool->next_range, MADV_COLLAPSE, 0);
            break;
        }
    }
    pthread_mutex_unlock(&pool->mutex);
}
