/* Sending and receiving large values without copying them.
 *
 * Most of a large value lies in whole pages, which never move. A reader pins them and sends from
 * there with no lock held. Pinned pages do not change, whatever happens to the key: a write gets
 * new pages, and a deleted key's pages are freed when the last pin is removed. A writer receives
 * into pages that it owns, and the entry takes them over. The rest of the value, less than a page,
 * is copied.
 *
 * Only pinning and putting need the key's shard locked. */
#pragma once

#include <sys/uio.h>

#include "store/keys.h"

/* A chain of pages. A zeroed struct is an empty chain. */
struct store_pages {
    uint32_t first, count;
};

/* A position in a chain of pages. */
struct store_cursor {
    uint32_t page, offset;
};

static inline size_t store_pages_bytes(struct store_pages pages)
{
    return pages.count * STORE_PAGE_BYTES;
}

/* How many bytes at the start of a value of this size lie in whole pages. */
static inline size_t store_paged_bytes(size_t value_size)
{
    return value_size - value_size % STORE_PAGE_BYTES;
}

/* Fills at most `max_runs` iovecs with up to `*len` bytes from the cursor on, and lowers `*len` to
 * the bytes that they cover. Returns the number of iovecs. */
size_t store_cursor_runs(const struct store_session *session, struct store_cursor cursor,
                         size_t *len, struct iovec *runs, size_t max_runs);
void store_cursor_advance(const struct store_session *session, struct store_cursor *cursor,
                          size_t len);

/* Reading. */

/* The whole pages of an item. If it is compressed they hold that form, and there may be none. */
struct store_pages store_item_pages(const struct store_session *session,
                                    const struct store_item *item);
/* Adds a pin. Returns true if it is the first pin of these pages. */
bool store_pin(struct store_session *session, struct store_pages pages);
/* Adds a pin only if the pages are pinned already. Returns false if they are not. */
bool store_pin_again(struct store_session *session, struct store_pages pages);
/* Removes a pin. Returns true if it was the last, in which case orphaned pages are freed. */
bool store_unpin(struct store_session *session, struct store_pages pages);
/* True if the key has been replaced or removed, so that only pins keep these pages in memory. */
bool store_pages_are_orphaned(const struct store_session *session, struct store_pages pages);

/* Writing. */

/* Appends `count` pages, evicting if necessary. Returns false, with `*pages` unchanged, if there is
 * no memory. */
bool store_pages_grow(struct store_session *session, struct store_pages *pages, size_t count);
void store_pages_free(struct store_session *session, struct store_pages *pages);

/* Like store_put(), for a value that fills `*pages` and ends with `rest`, which is shorter than a
 * page. On success the entry owns the pages, and `*pages` is empty. On failure the caller still
 * owns them. */
enum store_status store_put_pages(struct store_session *session, const struct store_key *key,
                                  struct store_pages *pages, const void *rest, size_t rest_len,
                                  const struct store_attrs *attrs);
