/* A large collection: one tree, or two for a sorted set.
 *
 *                 by_key (ordered by the key's hash)     by_order
 *     hash        field, value
 *     set         member
 *     list                                               value
 *     sorted set  member, score                          score, member
 *
 * An element that is put goes in front of any with the same key, and so hides them. Either the new
 * one or the hidden ones can then be dropped, and neither needs memory: that is how a command of
 * many elements is kept whole. The totals in the handle are the caller's to keep. */
#pragma once

#include "store/collection/handle.h"

bool tree_collection_find(const struct collection *collection, struct paged_slice key,
                          struct element *element);
size_t tree_collection_rank(const struct collection *collection, uint64_t order);
void tree_collection_each(const struct collection *collection, size_t rank, size_t count,
                          element_fn *visit, void *context);
uint64_t tree_collection_scan(const struct collection *collection, uint64_t cursor, size_t count,
                              element_fn *visit, void *context);

/* These return false, with nothing changed, if there is no memory. */
bool tree_collection_put(struct collection *collection, const struct element *element);
bool tree_collection_push(struct collection *collection, enum list_end end,
                          const struct element *element);

enum duplicate { NEWEST, HIDDEN };

/* Removes one element with this key. False if there is none such. */
bool tree_collection_remove(struct collection *collection, struct paged_slice key,
                            enum duplicate which);
void tree_collection_remove_at(struct collection *collection, size_t rank);
