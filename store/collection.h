/* Hashes, lists, sets and sorted sets. To the store all four are a row of elements, each with some
 * of these fields:
 *
 *                 key    value   order     in the row
 *     hash        field  value             in no promised order
 *     set         member                   in no promised order
 *     list               value             as pushed
 *     sorted set  member         score     by order, then by key
 *
 * A small collection is packed in one entry, where a hash or a set keeps the order of insertion.
 * A large one is a B+tree, in which every step takes O(log n).
 *
 * Changes show at once through the handle, and are kept by collection_commit(). Closing without
 * that undoes what was put or pushed. Between opening and closing, the session must hold the key's
 * shard and reach no other key; it may allocate. */
#pragma once

#include "store/collection/handle.h"
#include "store/keys.h"

/* Opens the collection at a key, which counts as a use of it. A missing key is an empty collection.
 * It may grow to `limit` bytes. Close it whatever the status. */
enum store_status collection_open(struct collection *collection, struct store_session *session,
                                  const struct store_key *key, enum store_type type, size_t limit);

/* Starts an empty one, which replaces whatever is at the key, and its deadline, only if it is
 * committed. Until then other keys may be opened, and their elements put in it. */
void collection_start(struct collection *collection, struct store_session *session,
                      const struct store_key *key, enum store_type type, size_t limit);

/* The last thing before closing. An empty collection deletes its key. After a failure the key is as
 * it was. The deadline is collection->attrs.deadline, which may be set on one that was started. */
enum store_status collection_commit(struct collection *collection);
void collection_close(struct collection *collection);

static inline size_t collection_count(const struct collection *collection)
{
    return collection->count;
}

/* Elements that are given out stay valid until the collection is changed or closed. */

bool collection_find(const struct collection *collection, struct paged_slice key,
                     struct element *element);

/* How many elements of a sorted set have an order below this. */
size_t collection_rank(const struct collection *collection, uint64_t order);

/* Visits `count` elements from `rank` upward. They must exist. */
void collection_each(const struct collection *collection, size_t rank, size_t count,
                     element_fn *visit, void *context);
struct element collection_at(const struct collection *collection, size_t rank);

/* Like store_scan(), for all but lists. A packed collection is visited whole. */
uint64_t collection_scan(const struct collection *collection, uint64_t cursor, size_t count,
                         element_fn *visit, void *context);

/* Adds an element, or replaces the one with its key. The bytes of the key must last until the
 * collection is closed, unless that was started. Fails with STORE_NO_MEMORY or STORE_TOO_LARGE. */
enum store_status collection_put(struct collection *collection, const struct element *element);

enum store_status collection_push(struct collection *collection, enum list_end end,
                                  struct paged_slice value);

/* Removal cannot be undone, so commit after it, and do not mix it with putting or pushing. That
 * commit fails only if the collection is packed, and has then changed nothing. */
bool collection_remove(struct collection *collection, struct paged_slice key);
void collection_remove_range(struct collection *collection, size_t rank, size_t count);

/* Copies part of an element's key or value. */
void collection_read(const struct collection *collection, struct paged_slice slice, size_t offset,
                     size_t len, void *to);
/* As memcmp() would, a prefix coming first. */
int collection_compare(const struct collection *collection, struct paged_slice a,
                       struct paged_slice b);
