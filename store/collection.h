/* Hashes, lists, sets and sorted sets. To the store, all four are a sequence of elements, each with
 * some of these fields. An element's position in the sequence is its rank.
 *
 *                 key    value   order   deadline   sequence
 *     hash        field  value           or none    unspecified
 *     set         member                            unspecified
 *     list               value                      as pushed
 *     sorted set  member         score              by order, then by key
 *
 * A field whose deadline has passed is hidden from every function here, until it is removed.
 *
 * A small collection is packed in one entry, where a hash or a set keeps the order of insertion.
 * A large one is a B+tree, in which every step takes O(log n). Its values may be compressed, so
 * they are read only through the functions here. One that is added to another collection stays so.
 *
 * Changes are visible at once through the handle, and collection_commit() completes them. A large
 * collection is changed in place: commit after the first change, or else make the changes part of
 * an undoable operation (operation.h), and undo that if one fails.
 *
 * From opening to closing, the session must hold the key's shard and look up no other key, since
 * only the last key found stays where it is. It may allocate. collection_start() and
 * collection_hold() give handles without that rule. */
#pragma once

#include "store/collection/handle.h"
#include "store/compression.h"
#include "store/keys.h"

/* Opens the collection at a key, which counts as a use of the key. A missing key is an empty
 * collection. Fails with STORE_WRONG_TYPE, or with STORE_NO_MEMORY for a large compressed hash. */
enum store_status collection_open(struct collection *collection, struct store_session *session,
                                  const struct store_key *key, enum store_type type,
                                  struct collection_limits limits);
/* The same, but of a large compressed hash it may open only an outline, in which the long values
 * are empty. An outline can only be read, until it is completed. That fails like opening. */
enum store_status collection_open_outline(struct collection *collection,
                                          struct store_session *session,
                                          const struct store_key *key, enum store_type type,
                                          struct collection_limits limits);
enum store_status collection_complete(struct collection *hash);
/* Opens, only for reading, a collection that has just been found. That changes nothing, and is no
 * use of the key. */
enum store_status collection_open_item(struct collection *collection, struct store_session *session,
                                       const struct store_key *key, const struct store_item *item);
/* Starts an empty collection, which replaces the key and its deadline only if it is committed.
 * Without a key it is temporary: it cannot be committed, and may use memory that is closed to keys,
 * so that a full cache can still be read. Only the commit needs the key's shard locked. */
void collection_start(struct collection *collection, struct store_session *session,
                      const struct store_key *key, enum store_type type,
                      struct collection_limits limits);
/* Keeps an unchanged collection readable while other keys are used. It begins an operation, and the
 * key must not be written until the handle is closed. False if there is no memory. */
bool collection_hold(struct collection *collection);
/* Call it last before closing. An empty collection deletes its key. After STORE_NO_MEMORY the key
 * is unchanged. The key gets collection->attrs, which may be set on a started collection. */
enum store_status collection_commit(struct collection *collection);
/* After a commit that stands for two writes: reports the second. */
void collection_report_write(struct collection *collection);
void collection_close(struct collection *collection);

/* Removes up to a few thousand expired fields of a key that is not open. Returns true if a large
 * hash has more. */
bool store_expire_fields(struct store_session *session, const struct store_key *key);

/* Reading. These functions cannot fail. The elements that they give stay valid until the collection
 * is changed or closed. */

static inline size_t collection_count(const struct collection *collection)
{
    return collection->count - collection->expired;
}

/* If so, finding a rank takes time in proportion to the whole hash. */
static inline bool collection_hides_fields(const struct collection *collection)
{
    return collection->expired;
}

static inline bool collection_is_outline(const struct collection *collection)
{
    return collection->packed.is_outline;
}

static inline bool collection_changes_in_place(const struct collection *collection)
{
    return collection->form == FORM_STORED_TREE;
}

/* Prepares for `count` searches by key. */
void collection_expect_lookups(struct collection *collection, size_t count);
bool collection_find(const struct collection *collection, struct paged_slice key,
                     struct element *element);
/* Like collection_find(), for a caller that may then put an element with that key. */
void collection_look_up(const struct collection *collection, struct paged_slice key,
                        struct lookup *lookup);
bool collection_find_rank(const struct collection *collection, struct paged_slice key,
                          size_t *rank);
/* Counts the elements of a sorted set whose order is less than `order`. */
size_t collection_rank(const struct collection *collection, uint64_t order);
struct element collection_at(const struct collection *collection, size_t rank);

/* Visit the `count` elements from `rank` on, which must exist, in rising or in falling rank. */
void collection_each(const struct collection *collection, size_t rank, size_t count,
                     element_fn *visit, void *context);
void collection_each_reversed(const struct collection *collection, size_t rank, size_t count,
                              element_fn *visit, void *context);
/* Like store_scan(), for every type but lists. A packed collection is visited in one call. */
uint64_t collection_scan(const struct collection *collection, uint64_t cursor,
                         struct scan_limits limits, element_fn *visit, void *context);

/* Visits one of `parts` disjoint parts of any type but a list. A key is in the same part of every
 * collection. Adding the parts to a large set in order fills its pages completely. */
void collection_each_in_part(const struct collection *collection, size_t part, size_t parts,
                             element_fn *visit, void *context);

/* Copies part of an element's key or value. */
void collection_read(const struct collection *collection, struct paged_slice slice, size_t offset,
                     size_t len, void *to);
/* Copies all of it. */
void collection_copy_slice(const struct store_session *session, struct paged_slice slice, void *to);
/* Compares like memcmp(); a prefix is less than the longer slice. */
int collection_compare(const struct collection *collection, struct paged_slice a,
                       struct paged_slice b);

/* Checks a compressed value from a snapshot, which can then be added. Needs every shard locked. */
enum store_loading collection_check_compressed(struct store_session *session,
                                               struct paged_slice value);

/* Sizing, so that a collection that would be refused evicts nothing. */

struct collection_size {
    size_t count, bytes, footprint;
    size_t saved_bytes;   /* by the values that are compressed */
    size_t working_bytes; /* what else the caller will take while it builds the collection */
};

/* Roughly the most that a copy of all the elements could take, in any type. */
static inline size_t collection_max_footprint(const struct collection *collection)
{
    return 3 * collection->bytes + 32 * collection->count;
}

/* Only the lengths of the element's key and value are used. */
void collection_size_add(struct collection_size *size, enum store_type type,
                         const struct element *element);
/* False if adding this many bytes of elements would exceed the collection's limits. */
bool collection_may_grow(const struct collection *collection, size_t bytes);
/* Checks that a started collection may reach this size. Fails as adding does. */
enum store_status collection_expect(struct collection *collection, struct collection_size size);

/* Adding. These functions may evict other keys. They fail with STORE_NO_MEMORY or STORE_TOO_LARGE,
 * and have then changed nothing. */

/* Adds an element, or replaces the one with its key. Its deadline must not have passed. */
enum store_status collection_put(struct collection *collection, const struct element *element);
/* The same, after looking up the element's key. The collection must not have changed since. */
enum store_status collection_put_at(struct collection *collection, const struct lookup *lookup,
                                    const struct element *element);
/* collection_put_at() and collection_commit() in one step, which can overwrite a value in place.
 * The value must be plain and contiguous. */
enum store_status collection_put_and_commit(struct collection *collection,
                                            const struct lookup *lookup,
                                            const struct element *element);
/* Gives a field that has just been found another deadline, or none. */
enum store_status collection_set_deadline(struct collection *hash, const struct lookup *lookup,
                                          msec_t deadline);
enum store_status collection_push(struct collection *collection, enum list_end end,
                                  struct paged_slice value);
/* Adds an element to any type: as collection_put() does, or at the back of a list. */
enum store_status collection_add(struct collection *collection, const struct element *element);
/* Puts a value at `rank` of a list, in place of `replaced` elements: none or one. */
enum store_status collection_splice(struct collection *collection, size_t rank, size_t replaced,
                                    struct paged_slice value);

/* Removing needs no memory, and nor does the commit after it, except for a compressed hash or in an
 * undoable operation. */

/* False if there is no such element, or the operation has failed. */
bool collection_remove(struct collection *collection, struct paged_slice key);
/* False if the operation has failed. Not for a hash whose fields have deadlines. */
bool collection_remove_range(struct collection *collection, size_t rank, size_t count);
