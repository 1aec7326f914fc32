/* A large collection: one B+tree, or two for a sorted set.
 *
 *                 by_key (ordered by the key's hash)     by_order
 *     hash        field, value
 *     set         member
 *     list                                               value
 *     sorted set  member, score                          score, member
 *
 * A put inserts the element in front of any with the same key, which hides them. Committing removes
 * the hidden ones and undoing removes the new one. Neither needs memory, so a command that puts
 * many elements is atomic. The caller updates the handle's count and bytes. */
#pragma once

#include "store/collection/handle.h"

/* These are the functions of collection.h with the same names. */
bool tree_collection_find(const struct collection *collection, struct paged_slice key,
                          struct element *element);
bool tree_collection_find_rank(const struct collection *collection, struct paged_slice key,
                               size_t *rank);
size_t tree_collection_rank(const struct collection *collection, uint64_t order);
void tree_collection_each(const struct collection *collection, size_t rank, size_t count,
                          element_fn *visit, void *context);
uint64_t tree_collection_scan(const struct collection *collection, uint64_t cursor, size_t count,
                              element_fn *visit, void *context);

/* Add an element by its key, or to a list by its rank. Both may evict, and return false with
 * nothing changed if there is no memory. */
bool tree_collection_put(struct collection *collection, const struct element *element);
bool tree_collection_insert(struct collection *collection, size_t rank,
                            const struct element *element);

enum duplicate { NEWEST, HIDDEN };

/* Removes one of the elements with this key. False if there is none. */
bool tree_collection_remove(struct collection *collection, struct paged_slice key,
                            enum duplicate which);
/* Returns the bytes of the keys and values that it has removed. */
size_t tree_collection_remove_range(struct collection *collection, size_t rank, size_t count);
