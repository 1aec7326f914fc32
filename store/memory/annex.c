#include "store/memory/annex.h"

#include "store/memory/chain.h"

page_t annex_grow(struct store_annex *annex, size_t count, struct purse *purse)
{
    page_t first = pool_take(purse);

    chain_append(purse->pool, &annex->chain, first);
    chain_resize(&annex->chain, annex->pages + 1, annex->pages + count, purse);
    annex->pages += (uint32_t)count;
    atomic_fetch_add(&purse->pool->annex_pages, count);
    return first;
}

void annex_shrink(struct store_annex *annex, page_t first, size_t count, struct purse *purse)
{
    annex->pages -= (uint32_t)count;
    atomic_fetch_sub(&purse->pool->annex_pages, count);
    for (page_t page = first, next; count--; page = next) {
        next = purse->pool->pages[page].next;
        chain_remove(purse->pool, &annex->chain, page);
        pool_give(purse, page, page, 1);
    }
}

OUT_OF_LINE void annex_free(struct store_annex annex, struct purse *purse)
{
    atomic_fetch_sub(&purse->pool->annex_pages, annex.pages);
    chain_resize(&annex.chain, annex.pages, 0, purse);
}
