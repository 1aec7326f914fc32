/* A small collection, stored as the value of one entry:
 *
 *     | count - 1 | widths | a row for each element | the key and value of each element | slack |
 *                            `- key length, value length, order or deadline
 *       `------------- directory -----------------'   `------------ payload ----------'
 *
 * The rows of a collection are all the same size, so a search reads lengths without following them
 * from one element to the next. Each length is 0 to 3 bytes wide, as the longest needs. Only sorted
 * sets have the order. Slack is left when elements are removed, if it is small or there is no
 * memory for a smaller entry.
 *
 * A hash's rows get a deadline when its first field does. That is stored as a distance from the
 * entry's first field deadline, so a compressed hash can be loaded under another clock as it is.
 *
 * Opening copies the value into the handle, changes are made to the copy, and the commit writes it
 * back. From a value too large for the handle's buffer only the directory is copied: its payload is
 * read, and removed, in the entry. Snapshots hold compressed hashes in this layout, so changing it
 * needs a new snapshot version.
 *
 * Every function expects the handle's count to be correct on entry, and leaves the caller to update
 * the count and the bytes. */
#pragma once

#include "store/collection/handle.h"
#include "store/keys.h"

/* A few large elements stay packed too: a tree would round each up to pages. */
#define FEW_ELEMENTS 8
#define PACKED_MAX_BYTES ((size_t)513 << 10)
#define PACKED_OVERREAD sizeof(uint64_t) /* lengths and keys are loaded as whole words */

/* True if a collection of this size is small enough to stay packed. */
bool packed_may_hold(size_t count, size_t bytes);

void packed_init(struct collection *collection);
/* Reads a stored value, and sets the handle's count and bytes. False if it is compressed, and
 * there is no memory for the copy. */
bool packed_open(struct collection *collection, const struct store_item *item);
/* Makes the copy independent of the entry. False if there is no memory. */
bool packed_copy_payload(struct collection *collection);
/* Makes the copy ready to be stored, with the handle's attributes. */
void packed_seal(struct collection *collection);
/* Writes the copy back. A value that has not grown needs no memory, unless it is compressed or
 * the operation is undoable. */
enum store_status packed_commit(struct collection *collection);
void packed_close(struct collection *collection);

/* Speeds up packed_find(), for as long as elements are only added at the end. */
void packed_build_index(struct collection *collection);
/* If the key is missing, returns false and gives the position at the end. */
bool packed_find(const struct collection *collection, struct paged_slice key,
                 struct packed_position *position, struct element *element);
/* The length of the payload, by the directory alone. */
size_t packed_sum_lengths(const struct collection *collection);
/* The copy's size must be correct, without any slack. */
struct packed_position packed_seek(const struct collection *collection, size_t rank);
/* The position of the first element of a sorted set that is not less than this order and key. */
struct packed_position packed_seek_order(const struct collection *collection, uint64_t order,
                                         struct paged_slice key);
void packed_each(const struct collection *collection, size_t rank, size_t count, element_fn *visit,
                 void *context);

/* Makes room in the copy for one more element. False if there is no memory. */
bool packed_reserve(struct collection *collection, const struct element *element);
/* Replaces `count` elements by `element`, or by nothing if that is NULL. Call packed_reserve()
 * before adding one. */
void packed_splice(struct collection *collection, struct packed_position position, size_t count,
                   const struct element *element);
/* Overwrites a value with one of the same length, in the entry, which needs no commit. The copy
 * must be unchanged and the entry plain. The copy is not valid afterwards. */
enum store_status packed_overwrite(struct collection *collection, struct packed_position position,
                                   const struct element *element);
/* False if there is no memory. */
bool packed_set_deadline(struct collection *hash, size_t rank, msec_t deadline);
/* Changes the order of a sorted set's element, and moves it to its new rank. */
void packed_reorder(struct collection *collection, struct packed_position position,
                    const struct element *element);
