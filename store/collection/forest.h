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

bool forest_find(const struct collection *collection, struct text key, struct element *element);
size_t forest_rank(const struct collection *collection, uint64_t order);
void forest_each(const struct collection *collection, size_t rank, size_t count, element_fn *visit,
                 void *context);
uint64_t forest_scan(const struct collection *collection, uint64_t cursor, size_t count,
                     element_fn *visit, void *context);

/* These return false, with nothing changed, if there is no memory. */
bool forest_put(struct collection *collection, const struct element *element);
bool forest_push(struct collection *collection, enum list_end end, const struct element *element);

enum generation { NEWEST, HIDDEN };

/* Removes one element with this key. False if there is none such. */
bool forest_remove(struct collection *collection, struct text key, enum generation which);
void forest_remove_at(struct collection *collection, size_t rank);
