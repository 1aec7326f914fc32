#include "store/memory/chain.h"

#include "store/util/invariant.h"

#define RELEASED ((uint32_t)1 << 31) /* flag in `pins`: the owner has released the chain */

static void join(struct pool *pool, page_t left, page_t right)
{
    pool->pages[left].next = right;
    pool->pages[right].prev = left;
}

void chain_append(struct pool *pool, page_t *chain, page_t page)
{
    if (*chain)
        join(pool, pool->pages[*chain].prev, page);
    else
        *chain = page;
    join(pool, page, *chain);
}

struct page_run chain_grow(page_t *chain, size_t count, struct reservation *reservation)
{
    struct pool *pool = reservation->pool;
    struct page_run run = {0};

    for (; run.count < count; run.count++) {
        run.last = pool_alloc_page(reservation);
        run.first = run.first ? run.first : run.last;
        atomic_store_explicit(&pool->pages[run.last].pins, 0, memory_order_relaxed);
        chain_append(pool, chain, run.last);
    }
    return run;
}

static void cut(struct pool *pool, page_t *chain, struct page_run run)
{
    page_t next = pool->pages[run.last].next;

    join(pool, pool->pages[run.first].prev, next);
    if (*chain == run.first)
        *chain = next == run.first ? 0 : next;
}

struct page_run chain_cut(struct pool *pool, page_t *chain, page_t first, size_t count)
{
    struct page_run run = {first, first, 1};

    for (; run.count < count; run.count++)
        run.last = pool->pages[run.last].next;
    cut(pool, chain, run);
    return run;
}

void chain_uncut(struct pool *pool, struct page_run run)
{
    join(pool, pool->pages[run.first].prev, run.first);
    join(pool, run.last, pool->pages[run.last].next);
}

OUT_OF_LINE void chain_resize(page_t *chain, size_t have, size_t want,
                              struct reservation *reservation)
{
    struct pool *pool = reservation->pool;

    INVARIANT(!*chain == !have);
    if (have < want)
        chain_grow(chain, want - have, reservation);
    if (have <= want)
        return;

    struct page_run run = {chain_seek(pool, *chain, have, want), pool->pages[*chain].prev,
                           (uint32_t)(have - want)};

    cut(pool, chain, run);
    pool_free_pages(reservation, run.first, run.last, run.count);
}

page_t chain_seek(const struct pool *pool, page_t chain, size_t count, size_t position)
{
    if (position <= count / 2) {
        while (position--)
            chain = pool->pages[chain].next;
    } else {
        while (position++ < count)
            chain = pool->pages[chain].prev;
    }
    return chain;
}

bool chain_is_pinned(const struct pool *pool, page_t chain)
{
    return atomic_load(&pool->pages[chain].pins);
}

bool chain_pin(struct pool *pool, page_t chain)
{
    uint32_t before = atomic_fetch_add(&pool->pages[chain].pins, 1);

    INVARIANT(!(before & RELEASED));
    return before == 0;
}

bool chain_pin_again(struct pool *pool, page_t chain)
{
    uint32_t pins = atomic_load(&pool->pages[chain].pins);

    while (pins && !atomic_compare_exchange_weak(&pool->pages[chain].pins, &pins, pins + 1))
        continue;
    return pins;
}

bool chain_unpin(page_t chain, size_t count, struct reservation *reservation)
{
    uint32_t before = atomic_fetch_sub(&reservation->pool->pages[chain].pins, 1);
    uint32_t left = before - 1;

    INVARIANT(before & ~RELEASED);
    if (left == RELEASED) {
        atomic_fetch_sub(&reservation->pool->transit_pages, count);
        chain_resize(&chain, count, 0, reservation);
    }
    return !(left & ~RELEASED);
}

OUT_OF_LINE void chain_release(page_t chain, size_t count, struct reservation *reservation)
{
    struct pool *pool = reservation->pool;

    INVARIANT(chain && count && !chain_is_released(pool, chain));
    if (chain_is_pinned(pool, chain)) {
        /* Count the pages first: once RELEASED is set, the last unpin may subtract them at any
         * time. */
        atomic_fetch_add(&pool->transit_pages, count);
        if (atomic_fetch_or(&pool->pages[chain].pins, RELEASED))
            return;
        atomic_fetch_sub(&pool->transit_pages, count);
    }
    chain_resize(&chain, count, 0, reservation);
}

bool chain_is_released(const struct pool *pool, page_t chain)
{
    return atomic_load(&pool->pages[chain].pins) & RELEASED;
}

struct page_run extent_grow(struct store_extent *extent, size_t count,
                            struct reservation *reservation)
{
    INVARIANT(count && !extent->chain == !extent->pages);
    extent->pages += (uint32_t)count;
    atomic_fetch_add(&reservation->pool->extent_pages, count);
    return chain_grow(&extent->chain, count, reservation);
}

struct page_run extent_cut(struct pool *pool, struct store_extent *extent, page_t first,
                           size_t count)
{
    INVARIANT(count <= extent->pages);
    extent->pages -= (uint32_t)count;
    return chain_cut(pool, &extent->chain, first, count);
}

void extent_free_run(struct page_run run, struct reservation *reservation)
{
    atomic_fetch_sub(&reservation->pool->extent_pages, run.count);
    pool_free_pages(reservation, run.first, run.last, run.count);
}

OUT_OF_LINE void extent_free(struct store_extent extent, struct reservation *reservation)
{
    atomic_fetch_sub(&reservation->pool->extent_pages, extent.pages);
    /* A tree whose last element has been removed has no pages. */
    if (extent.pages)
        chain_release(extent.chain, extent.pages, reservation);
}
