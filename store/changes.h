/* Reports of changes to keys, for a user of the store that tells others about them. */
#pragma once

#include "store/types.h"

struct store;

enum store_change_kind {
    CHANGE_CREATED,
    CHANGE_WRITTEN,
    CHANGE_DELETED,
    CHANGE_EXPIRED,
    CHANGE_EVICTED,
    CHANGE_FLUSHED,          /* this and the rest have no key, and come with every shard locked */
    CHANGE_FLUSHED_MATCHING, /* the keys that match a pattern, which are not reported one by one */
    CHANGE_SWAPPED,
};

struct store_change {
    enum store_change_kind kind;
    unsigned db;
    struct store_key key;
};

/* Called with the key's shard locked, in the middle of an operation, and perhaps of an allocation.
 * So it must not use keys, and may allocate only with store_alloc_spare(). One write can be
 * reported more than once. */
typedef void store_change_fn(void *context, const struct store_change *change);

/* Call it before any other thread uses the store. */
void store_set_observer(struct store *store, store_change_fn *observe, void *context);
/* Changes are reported while the sum of all `reasons` so far is above 0. Needs no lock. */
void store_observe(struct store *store, int reasons);

/* Which shard's mutex guards a key. */
unsigned store_shard_of(const struct store *store, uint64_t hash);
