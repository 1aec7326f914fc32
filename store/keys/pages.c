/* Pinning, receiving and walking the whole pages of large values; see store/pages.h. */
#include "store/pages.h"

#include "store/core/lock.h"
#include "store/core/reclaim.h"
#include "store/memory/chain.h"

/* Advances the cursor by up to `max_len` bytes within one page, and returns how far. A cursor stays
 * at the end of a page until more is asked for, since the next page may not exist yet. */
static size_t next_run(const struct pool *pool, struct store_cursor *cursor, size_t max_len)
{
    if (cursor->offset == PAGE_BYTES)
        *cursor = (struct store_cursor){pool->pages[cursor->page].next, 0};

    size_t len = MIN(max_len, PAGE_BYTES - cursor->offset);

    cursor->offset += (uint32_t)len;
    return len;
}

size_t store_cursor_runs(const struct store_session *session, struct store_cursor cursor,
                         size_t *len, struct iovec *runs, size_t max_runs)
{
    const struct pool *pool = &session->store->pool;
    size_t count = 0, covered = 0;
    const char *end = NULL;

    while (covered < *len) {
        size_t run_len = next_run(pool, &cursor, *len - covered);
        char *start = page_address(pool, cursor.page) + cursor.offset - run_len;

        if (start == end)
            runs[count - 1].iov_len += run_len;
        else if (count < max_runs)
            runs[count++] = (struct iovec){start, run_len};
        else
            break;
        end = start + run_len;
        covered += run_len;
    }
    *len = covered;
    return count;
}

void store_cursor_advance(const struct store_session *session, struct store_cursor *cursor,
                          size_t len)
{
    while (len)
        len -= next_run(&session->store->pool, cursor, len);
}

struct store_pages store_item_pages(const struct store_session *session,
                                    const struct store_item *item)
{
    struct entry entry = session_entry(session, item);

    if (!entry_is_chunked(&entry))
        return (struct store_pages){0};
    return (struct store_pages){entry_parts(&entry).chain, entry_shape(&entry).pages};
}

bool store_pin(struct store_session *session, struct store_pages pages)
{
    return chain_pin(&session->store->pool, pages.first);
}

bool store_pin_again(struct store_session *session, struct store_pages pages)
{
    return chain_pin_again(&session->store->pool, pages.first);
}

bool store_unpin(struct store_session *session, struct store_pages pages)
{
    bool was_last = chain_unpin(pages.first, pages.count, &session->op.reservation);

    session_release_if_unlocked(session);
    return was_last;
}

bool store_pages_are_orphaned(const struct store_session *session, struct store_pages pages)
{
    return chain_is_released(&session->store->pool, pages.first);
}

void session_resize_pages(struct store_session *session, struct store_pages *pages, size_t count)
{
    chain_resize(&pages->first, pages->count, count, &session->op.reservation);
    atomic_fetch_add(&session->store->pool.transit_pages, count - pages->count);
    pages->count = (uint32_t)count;
}

bool store_pages_grow(struct store_session *session, struct store_pages *pages, size_t count)
{
    bool is_reserved = reclaim_memory(session, count * PAGE_BYTES, 0);

    if (is_reserved)
        session_resize_pages(session, pages, pages->count + count);
    session_release_if_unlocked(session);
    return is_reserved;
}

void store_pages_free(struct store_session *session, struct store_pages *pages)
{
    session_resize_pages(session, pages, 0);
    session_release_if_unlocked(session);
}
