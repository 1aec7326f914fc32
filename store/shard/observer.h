/* Passes changes on to the store's observer. See store/changes.h. */
#pragma once

#include "store/changes.h"
#include "store/shard/entry.h"

struct observer {
    _Atomic int reasons;
    _Atomic bool wants_edits;
    store_change_fn *observe;
    store_hit_fn *_Atomic observe_hit;
    void *context;
    const _Atomic uint8_t *tables_of; /* the store's, to find the database of an entry */
};

static inline bool observer_is_on(const struct observer *observer)
{
    return UNLIKELY(RELAXED_LOAD(observer->reasons));
}

/* The database whose keys are in a table, as clients number it. */
unsigned observer_db_of(const struct observer *observer, unsigned table);

/* Call these only if the observer is on. */
void observer_report(const struct observer *observer, const struct store_change *change);
void observer_report_entry(const struct observer *observer, enum store_change_kind kind,
                           const struct pool *pool, const struct entry *entry, uint64_t hash);
