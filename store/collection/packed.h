/* A small collection: its records one after another, as the value of one entry. It is changed in a
 * copy, which the commit writes back. The totals in the handle are the caller's to keep. */
#pragma once

#include "store/collection/handle.h"
#include "store/keys.h"

/* Sets the totals too. False if there is no memory. */
bool packed_load(struct collection *collection, const struct store_item *item);
void packed_release(struct collection *collection);
/* Makes room in the copy for `more` bytes; before any change. False if there is no memory. */
bool packed_prepare(struct collection *collection, size_t more);

/* True if a collection of this size is still small. */
bool packed_suits(size_t count, size_t bytes);

bool packed_find(const struct collection *collection, struct paged_slice key,
                 struct element *element);
size_t packed_rank(const struct collection *collection, uint64_t order);
void packed_each(const struct collection *collection, size_t rank, size_t count, element_fn *visit,
                 void *context);

void packed_put(struct collection *collection, const struct element *element);
void packed_push(struct collection *collection, enum list_end end, const struct element *element);
void packed_remove(struct collection *collection, struct paged_slice key);
void packed_remove_range(struct collection *collection, size_t rank, size_t count);
