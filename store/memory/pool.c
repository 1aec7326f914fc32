#include "store/memory/pool.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "store/invariant.h"

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1; older kernels answer EINVAL */
#endif

#define CHUNK_BYTES (2 * MIB)
#define CHUNK_PAGES (CHUNK_BYTES / PAGE_BYTES)
#define USUAL_SPAN (64 * GIB)
#define USUAL_CELL_BITS 10
#define LEAST_CELL_BITS 4
#define CHUNKS_PER_SEARCH 1024

_Static_assert(USUAL_SPAN / PAGE_BYTES == BIT(32 - USUAL_CELL_BITS), "references cover the span");

/* The stretch of pages that one huge page would cover. */
struct chunk {
    uint8_t resident;
    uint8_t age; /* pool_age() calls survived whole, or HUGE */
    bool was_huge;
};

enum { SETTLED = 50, HUGE = UINT8_MAX };

static size_t table_bytes(size_t span)
{
    return span / PAGE_BYTES * (sizeof(struct page) + sizeof(struct page_class)) +
           span / CHUNK_BYTES * sizeof(struct chunk);
}

/* Inaccessible addresses cost no commit charge, even under strict overcommit. The kernel must not
 * make huge pages by itself, since it would refill ones that were partly released. A core dump
 * leaves the pool out: it is large, and it holds the users' data. */
static void *reserve(size_t bytes)
{
    void *start = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (start == MAP_FAILED)
        return NULL;
    madvise(start, bytes, MADV_NOHUGEPAGE);
    madvise(start, bytes, MADV_DONTDUMP);
    return start;
}

static bool reserve_span(struct pool *pool, size_t span)
{
    size_t tables = round_up(table_bytes(span), CHUNK_BYTES);
    char *start = reserve(tables + CHUNK_BYTES + span);

    if (!start)
        return false;
    pool->span = span;
    pool->pages = (struct page *)start;
    pool->classes = (struct page_class *)(pool->pages + span / PAGE_BYTES);
    pool->chunks = (struct chunk *)(pool->classes + span / PAGE_BYTES);
    pool->base = start + tables + (-(uintptr_t)start & (CHUNK_BYTES - 1));
    return true;
}

/* Under `ulimit -v` the pool takes half of the addresses, and leaves the rest for other mappings.
 */
static size_t addresses_for_growth(void)
{
    struct rlimit limit = {.rlim_cur = RLIM_INFINITY};

    getrlimit(RLIMIT_AS, &limit);
    return limit.rlim_cur / 2 / CHUNK_BYTES * CHUNK_BYTES;
}

bool pool_open(struct pool *pool, size_t highest_limit)
{
    size_t span = USUAL_SPAN;

    *pool = (struct pool){.cell_bits = USUAL_CELL_BITS, .frontier = 1};
    for (; span < highest_limit; span *= 2) {
        if (--pool->cell_bits < LEAST_CELL_BITS) {
            errno = ERANGE;
            return false;
        }
    }
    pthread_mutex_init(&pool->mutex, NULL);

    size_t needed = round_up(highest_limit, CHUNK_BYTES);

    return reserve_span(pool, CLAMP(addresses_for_growth(), needed, span)) ||
           reserve_span(pool, needed);
}

static bool make_writable(void *start, size_t bytes)
{
    size_t misalignment = (uintptr_t)start % (size_t)getpagesize();

    return mprotect((char *)start - misalignment, bytes + misalignment, PROT_READ | PROT_WRITE) ==
           0;
}

bool pool_commit(struct pool *pool, size_t limit)
{
    size_t bytes = round_up(limit, CHUNK_BYTES), pages = bytes / PAGE_BYTES;

    INVARIANT(bytes <= pool->span);
    return make_writable(pool->pages, pages * sizeof *pool->pages) &&
           make_writable(pool->classes, pages * sizeof *pool->classes) &&
           make_writable(pool->chunks, pages / CHUNK_PAGES * sizeof *pool->chunks) &&
           make_writable(pool->base, bytes);
}

void pool_close(struct pool *pool)
{
    munmap(pool->pages, round_up(table_bytes(pool->span), CHUNK_BYTES) + CHUNK_BYTES + pool->span);
    pthread_mutex_destroy(&pool->mutex);
}

size_t pool_overhead(struct pool *pool, size_t limit)
{
    pthread_mutex_lock(&pool->mutex);
    size_t reach = MAX(limit, pool->frontier * PAGE_BYTES);
    pthread_mutex_unlock(&pool->mutex);

    return round_up(table_bytes(reach), PAGE_BYTES) + PAGE_BYTES;
}

static void release_one_locked(struct pool *pool)
{
    page_t page = pool->warm;
    struct chunk *chunk = &pool->chunks[page / CHUNK_PAGES];

    pool->warm = pool->pages[page].next;
    pool->warm_count--;
    pool->idle_count = MIN(pool->idle_count, pool->warm_count);
    /* On part of a huge page MADV_DONTNEED only unmaps: the kernel holds all 2 MiB until it runs
     * short. MADV_COLD splits the huge page first. A split can fail, so every release tries. */
    if (chunk->was_huge)
        madvise(page_address(pool, page), PAGE_BYTES, MADV_COLD);
    madvise(page_address(pool, page), PAGE_BYTES, MADV_DONTNEED);
    pool->pages[page].next = pool->cold;
    pool->cold = page;
    chunk->resident--;
    chunk->age = 0;
}

static size_t resident_locked(const struct pool *pool)
{
    return (pool->used_count + pool->warm_count) * PAGE_BYTES + pool->charged;
}

static void release_excess_locked(struct pool *pool)
{
    while (resident_locked(pool) > pool->limit)
        release_one_locked(pool);
}

static void spend(struct purse *purse, size_t bytes)
{
    INVARIANT(bytes <= purse->bytes);
    purse->bytes -= bytes;
}

size_t pool_limit(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    size_t limit = pool->limit;
    pthread_mutex_unlock(&pool->mutex);

    return limit;
}

size_t pool_untouched(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    size_t bytes = pool->limit - resident_locked(pool);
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
    INVARIANT(limit + PAGE_BYTES <= pool->span);
    pthread_mutex_lock(&pool->mutex);
    if (limit > pool->limit) {
        atomic_fetch_add(&pool->allowance, limit - pool->limit);
        pool->limit = limit;
    }
    pthread_mutex_unlock(&pool->mutex);
}

void pool_lower_limit(struct purse *purse, size_t bytes)
{
    struct pool *pool = purse->pool;

    spend(purse, bytes);
    pthread_mutex_lock(&pool->mutex);
    pool->limit -= bytes;
    release_excess_locked(pool);
    pthread_mutex_unlock(&pool->mutex);
}

bool purse_fill(struct purse *purse, size_t bytes, size_t floor)
{
    if (purse->bytes >= bytes)
        return true;

    size_t wanted = bytes - purse->bytes, taken;
    size_t allowance = atomic_load_explicit(&purse->pool->allowance, memory_order_relaxed);

    do {
        size_t spare = allowance > floor ? allowance - floor : 0;

        taken = spare >= wanted ? wanted : spare - spare % PAGE_BYTES;
        if (!taken)
            return false;
    } while (!atomic_compare_exchange_weak(&purse->pool->allowance, &allowance, allowance - taken));
    purse->bytes += taken;
    return taken == wanted;
}

void purse_empty(struct purse *purse)
{
    if (purse->bytes)
        atomic_fetch_add(&purse->pool->allowance, purse->bytes);
    purse->bytes = 0;
}

/* The kernel makes a huge page only while it is asked to, and only under a chunk whose pages are
 * all counted as resident. The mutex keeps them from being released meanwhile. */
static void make_huge_locked(struct pool *pool, size_t chunk, int advice)
{
    char *start = pool->base + chunk * CHUNK_BYTES;

    madvise(start, CHUNK_BYTES, MADV_HUGEPAGE);
    madvise(start, CHUNK_BYTES, advice);
    madvise(start, CHUNK_BYTES, MADV_NOHUGEPAGE);
    pool->chunks[chunk].age = HUGE;
    pool->chunks[chunk].was_huge = true;
}

/* One huge page is far cheaper to fault in than 512 small ones. */
static void warm_new_chunk_locked(struct pool *pool)
{
    size_t chunk = pool->frontier / CHUNK_PAGES;

    if (!pool->huge_pages || pool->frontier % CHUNK_PAGES ||
        resident_locked(pool) + CHUNK_BYTES > pool->limit)
        return;
    make_huge_locked(pool, chunk, MADV_POPULATE_WRITE);
    pool->chunks[chunk].resident = CHUNK_PAGES;
    pool->warm = pool->frontier;
    pool->warm_count = CHUNK_PAGES;
    for (size_t i = 1; i < CHUNK_PAGES; i++, pool->frontier++)
        pool->pages[pool->frontier].next = pool->frontier + 1;
    pool->frontier++;
}

page_t pool_take(struct purse *purse)
{
    struct pool *pool = purse->pool;
    page_t page;

    spend(purse, PAGE_BYTES);
    pthread_mutex_lock(&pool->mutex);
    if (!pool->warm && !pool->cold)
        warm_new_chunk_locked(pool);
    if (pool->warm) {
        page = pool->warm;
        pool->warm = pool->pages[page].next;
        pool->warm_count--;
        pool->idle_count = MIN(pool->idle_count, pool->warm_count);
        pool->surplus = 0;
    } else {
        page = pool->cold ? pool->cold : pool->frontier++;
        pool->cold = pool->pages[page].next; /* zero at the frontier */
        pool->chunks[page / CHUNK_PAGES].resident++;
    }
    pool->used_count++;
    pthread_mutex_unlock(&pool->mutex);
    return page;
}

OUT_OF_LINE void pool_give(struct purse *purse, page_t first, page_t last, size_t count)
{
    struct pool *pool = purse->pool;

    pthread_mutex_lock(&pool->mutex);
    pool->pages[last].next = pool->warm;
    pool->warm = first;
    pool->warm_count += count;
    pool->used_count -= count;
    pthread_mutex_unlock(&pool->mutex);
    purse->bytes += count * PAGE_BYTES;
}

void pool_charge(struct purse *purse, size_t bytes)
{
    struct pool *pool = purse->pool;

    spend(purse, bytes);
    pthread_mutex_lock(&pool->mutex);
    pool->charged += bytes;
    release_excess_locked(pool);
    pthread_mutex_unlock(&pool->mutex);
}

void pool_refund(struct purse *purse, size_t bytes)
{
    struct pool *pool = purse->pool;

    pthread_mutex_lock(&pool->mutex);
    pool->charged -= bytes;
    pthread_mutex_unlock(&pool->mutex);
    purse->bytes += bytes;
}

void pool_age(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    pool->surplus = pool->idle_count;
    pool->idle_count = pool->warm_count;
    for (struct chunk *chunk = pool->chunks; chunk < pool->chunks + pool->frontier / CHUNK_PAGES;
         chunk++) {
        if (chunk->resident == CHUNK_PAGES && chunk->age < SETTLED)
            chunk->age++;
    }
    pthread_mutex_unlock(&pool->mutex);
}

bool pool_trim(struct pool *pool, size_t budget)
{
    pthread_mutex_lock(&pool->mutex);
    pool->surplus = MIN(pool->surplus, pool->warm_count);
    for (; budget && pool->surplus; budget--, pool->surplus--)
        release_one_locked(pool);
    bool more = pool->surplus > 0;
    pthread_mutex_unlock(&pool->mutex);

    return more;
}

void pool_use_huge_pages(struct pool *pool, bool wanted)
{
    pthread_mutex_lock(&pool->mutex);
    pool->huge_pages = wanted;
    pthread_mutex_unlock(&pool->mutex);
}

void pool_collapse(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    size_t count = pool->huge_pages ? pool->frontier / CHUNK_PAGES : 0;

    for (size_t looks = MIN(count, CHUNKS_PER_SEARCH); looks; looks--) {
        pool->next_chunk = (pool->next_chunk + 1) % count;
        if (pool->chunks[pool->next_chunk].age == SETTLED) {
            make_huge_locked(pool, pool->next_chunk, MADV_COLLAPSE);
            break;
        }
    }
    pthread_mutex_unlock(&pool->mutex);
}
