#include "store/memory/chain.h"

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

OUT_OF_LINE void chain_resize(page_t *chain, size_t have, size_t want, struct purse *purse)
{
    struct pool *pool = purse->pool;

    for (; have < want; have++)
        chain_append(pool, chain, pool_take(purse));
    if (have == want)
        return;

    page_t first = chain_seek(pool, *chain, have, want);
    page_t last = pool->pages[*chain].prev;

    if (want)
        join(pool, pool->pages[first].prev, *chain);
    else
        *chain = 0;
    pool_give(purse, first, last, have - want);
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
