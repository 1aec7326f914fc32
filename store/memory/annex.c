#include "store/memory/annex.h"

#include "store/memory/chain.h"

page_t extent_grow(struct store_extent *extent, size_t count, struct reservation *reservation)
{
    page_t first = pool_alloc_page(reservation);

    chain_append(reservation->pool, &extent->chain, first);
    chain_resize(&extent->chain, extent->pages + 1, extent->pages + count, reservation);
    extent->pages += (uint32_t)count;
    atomic_fetch_add(&reservation->pool->extent_pages, count);
    return first;
}

void extent_shrink(struct store_extent *extent, page_t first, size_t count,
                   struct reservation *reservation)
{
    extent->pages -= (uint32_t)count;
    atomic_fetch_sub(&reservation->pool->extent_pages, count);
    for (page_t page = first, next; count--; page = next) {
        next = reservation->pool->pages[page].next;
        chain_remove(reservation->pool, &extent->chain, page);
        pool_free_pages(reservation, page, page, 1);
    }
}

OUT_OF_LINE void extent_free(struct store_extent extent, struct reservation *reservation)
{
    atomic_fetch_sub(&reservation->pool->extent_pages, extent.pages);
    chain_resize(&extent.chain, extent.pages, 0, reservation);
}
