/* A large collection: one B+tree, or two for a sorted set or a hash with deadlines.
 *
 *                 by_key (ordered by the key's hash)     by_order
 *     hash        field, value, deadline                 deadline, start of the field's hash
 *     set         member
 *     list                                               value
 *     sorted set  member, score                          score, member
 *
 * The longer values of a hash or a list are in its value log. The caller updates the handle's count
 * and bytes. */
#pragma once

#include "store/collection/record.h"
#include "store/collection/value_log.h"

static inline bool is_worth_logging(const struct collection_kind *kind, size_t len)
{
    return kind->has_values && len >= kind->min_logged && len <= MAX_LOGGED;
}

/* A collection that fits in one leaf has no log, which would take a second page. */
static inline bool may_have_log(const struct collection *collection, size_t added_bytes)
{
    return collection->bytes + added_bytes > STORE_PAGE_BYTES;
}

/* Makes a started handle that of an entry with an extent. */
void tree_collection_open(struct collection *collection, uint32_t ref);

/* These are the functions of collection.h with the same names. */
void tree_collection_look_up(const struct collection *collection, struct paged_slice key,
                             struct lookup *lookup);
bool tree_collection_find_rank(const struct collection *collection, struct paged_slice key,
                               size_t *rank);
size_t tree_collection_rank(const struct collection *collection, uint64_t order);
void tree_collection_each(const struct collection *collection, size_t rank, size_t count,
                          element_fn *visit, void *context);
/* The range starts at the cursor. */
uint64_t tree_collection_scan(const struct collection *collection, struct hash_range range,
                              struct scan_limits limits, element_fn *visit, void *context);

/* For a hash. The first counts the fields whose deadlines are before `now`. */
size_t tree_collection_count_expired(const struct collection *hash, msec_t now);
struct field_deadlines tree_collection_deadlines(const struct collection *hash);
/* The field that expires first. There must be one. */
struct lookup tree_collection_first_due(const struct collection *hash);

/* The functions that change a collection may evict, and return false if there is no memory. Outside
 * an undoable operation only adding can fail, and it has then changed nothing. */

/* Adds an element where its key was looked up, in place of the one that was there. */
bool tree_collection_put(struct collection *collection, const struct lookup *old,
                         const struct element *element);
/* The same with a lookup of its own. A list has no keys, so its element goes in at `rank`. */
bool tree_collection_insert(struct collection *collection, size_t rank,
                            const struct element *element);
/* For these two, the lookup must have found an element. */
bool tree_collection_set_deadline(struct collection *hash, const struct lookup *field,
                                  msec_t deadline);
bool tree_collection_remove(struct collection *collection, const struct lookup *old);
/* Adds the bytes of the keys and values that it has removed to `*payload`. */
bool tree_collection_remove_range(struct collection *collection, size_t rank, size_t count,
                                  size_t *payload);
