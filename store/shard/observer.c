#include "store/shard/observer.h"

RARE void observer_report(const struct observer *observer, enum store_change_kind kind, unsigned db,
                          const struct store_key *key)
{
    if (observer->observe)
        observer->observe(observer->context,
                          &(struct store_change){kind, db, key ? *key : (struct store_key){0}});
}

RARE void observer_report_entry(const struct observer *observer, enum store_change_kind kind,
                                const struct pool *pool, const struct entry *entry, uint64_t hash)
{
    char key[STORE_MAX_KEY];
    unsigned db = 0;

    while (RELAXED_LOAD(observer->tables_of[db]) != entry_db(entry))
        db++;
    entry_read_key(pool, entry, key);
    observer_report(observer, kind, db, &(struct store_key){key, entry->key_len, hash});
}
