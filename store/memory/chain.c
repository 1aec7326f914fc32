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

void chain_remove(struct pool *pool, page_t *chain, page_t page)
{
    page_t next = pool->pages[page].next;

    join(pool, pool->pages[page].prev, next);
    if (*chain == page)
        *chain = next == page ? 0 : next;
}

static page_t alloc_unpinned(struct reservation *reservation)
{
    page_t page = pool_alloc_page(reservation);

    atomic_store_explicit(&reservation->pool->pages[page].pins, 0, memory_order_relaxed);
    return page;
}

OUT_OF_LINE void chain_resize(page_t *chain, size_t have, size_t want,
                              struct reservation *reservation)
{
    struct pool *pool = reservation->pool;

    INVARIANT(!*chain == !have);
    for (; have < want; have++)
        chain_append(pool, chain, alloc_unpinned(reservation));
    if (have == want)
        return;

    page_t first = chain_seek(pool, *chain, have, want);
    page_t last = pool->pages[*chain].prev;

    if (want)
        join(pool, pool->pages[first].prev, *chain);
    else
        *chain = 0;
    pool_free_pages(reservation, first, last, have - want);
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

page_t extent_grow(struct store_extent *extent, size_t count, struct reservation *reservation)
{
    INVARIANT(count && !extent->chain == !extent->pages);

    page_t first = alloc_unpinned(reservation);

    chain_append(reservation->pool, &extent->chain, first);
    chain_resize(&extent->chain, extent->pages + 1, extent->pages + count, reservation);
    extent->pages += (uint32_t)count;
    atomic_fetch_add(&reservation->pool->extent_pages, count);
    return first;
}

void extent_shrink(struct store_extent *extent, page_t first, size_t count,
                   struct reservation *reservation)
{
    INVARIANT(count <= extent->pages);
    extent->pages -= (uint32_t)count;
    atomic_fetch_sub(&reservation->pool->extent_pages, count);
    for (page_t page = first, next; count--; page = next) {
        next = reservation->pool->pages[page].next;
        chain_remove(reservation->pool, &extent->chain, page);
        pool_free_pages(reservation, page, page, 1);
    }
    INVARIANT(!extent->chain == !extent->pages);
}

OUT_OF_LINE void extent_free(struct store_extent extent, struct reservation *reservation)
{
    atomic_fetch_sub(&reservation->pool->extent_pages, extent.pages);
    /* A tree whose last element has been removed has no pages. */
    if (extent.pages)
        chain_release(extent.chain, extent.pages, reservation);
}
