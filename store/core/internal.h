/* The definitions of the store and of a session, private to store/. */
#pragma once

#include "store/compression/compressor.h"
#include "store/forecast/simulation.h"
#include "store/keys.h"
#include "store/memory/blocks.h"
#include "store/pages.h"
#include "store/shard/shard.h"
#include "store/store.h"

struct store {
    struct pool pool;
    struct blocks heap;

    /* These fields are read by every thread and seldom written, so they get their own cache
     * line. */
    alignas(CACHE_LINE) uint64_t seed;
    unsigned shard_count;
    size_t outside;
    _Atomic size_t limit;
    _Atomic bool evicts_any;
    _Atomic size_t largest_value, min_headroom;
    /* SIZE_MAX and 0, except around a change of policy; see policy_switch.c. */
    _Atomic size_t headroom_cap, withheld;
    _Atomic msec_t withheld_until;
    /* The tables of each database, and how often SWAPDB has changed them. These change only with
     * every shard locked. */
    _Atomic uint8_t tables_of[STORE_DATABASES];
    uint32_t swaps[STORE_DATABASES];
    struct observer observer;
    _Atomic msec_t garbage_at; /* no shard has garbage until after this */

    alignas(CACHE_LINE) _Atomic uint64_t large_writes;
    alignas(CACHE_LINE) _Atomic unsigned unordered_waiters; /* see rule 3 in lock.h */
    _Atomic msec_t gave_up_at; /* when a thread last had to do without a shard that is held long */

    /* Memory that is set aside for store_alloc_spare(). */
    alignas(CACHE_LINE) pthread_mutex_t spare_mutex;
    struct reservation spare;
    _Atomic size_t spare_bytes, spare_target; /* the first is a copy of `spare.bytes` */

    struct compressor compressor;
    struct forecast forecast;
    struct shard shards[];
};

struct shard_set {
    uint64_t words[STORE_MAX_SHARDS / 64];
};

struct store_session {
    alignas(CACHE_LINE) struct store *store;
    struct op_context op;
    unsigned selected; /* the database as its clients number it */
    unsigned db;       /* its tables, as entries and shards number them; valid under a lock */
    struct read_counts counts;
    struct shard_set wanted, held;
    bool has_waited; /* the last locking had to wait for a shard */

    unsigned evictions;
    unsigned empty_sweeps; /* collection steps that found no garbage since store_set_time() */
    unsigned failed_waits; /* waits for other threads since store_set_time() or the last progress */
    uint64_t random;
    struct session_compression compression;

    unsigned maintenance_shard; /* the next shard to maintain */
    unsigned maintenance_idle;  /* consecutive shards that had no work */
};

static inline unsigned shard_number(const struct store *store, uint64_t hash)
{
    return hash_shard(hash, store->shard_count);
}

static inline bool session_holds(const struct store_session *session, size_t number)
{
    return session->held.words[number / 64] & BIT(number % 64);
}

static inline struct shard *held_shard(const struct store_session *session, size_t number)
{
    INVARIANT(session_holds(session, number));
    return &session->store->shards[number];
}

static inline struct shard *shard_for(const struct store_session *session, uint64_t hash)
{
    return held_shard(session, shard_number(session->store, hash));
}

/* Call it after taking a first lock, since a swap may have happened while none was held. */
static inline void session_find_tables(struct store_session *session)
{
    session->db = RELAXED_LOAD(session->store->tables_of[session->selected]);
}

/* Tells the store's observer of a change in the selected database. `key` may be NULL. */
void session_report_now(const struct store_session *session, enum store_change_kind kind,
                        const struct store_key *key);

static inline void session_report(const struct store_session *session, enum store_change_kind kind,
                                  const struct store_key *key)
{
    if (observer_is_on(&session->store->observer))
        session_report_now(session, kind, key);
}

static inline void session_tell_watchers(const struct store_session *session, uint64_t hash)
{
    watch_tree_note_write(&shard_for(session, hash)->watched, hash, session->selected);
}

/* Call after a key in a locked shard has been changed in place. */
static inline void session_note_write(const struct store_session *session,
                                      const struct store_key *key)
{
    session_tell_watchers(session, key->hash);
    session_report(session, CHANGE_WRITTEN, key);
}

/* Allocates pages at the end of a chain in transit, from the reservation, or frees them. */
void session_resize_pages(struct store_session *session, struct store_pages *pages, size_t count);

/* Fills `*item` from an entry, and marks the entry as in use so that it is neither evicted nor
 * moved. Its shard must be locked. */
void session_use_entry(struct store_session *session, const struct shard *shard,
                       const struct entry_location *location, struct store_item *item);

static inline struct entry session_entry(const struct store_session *session,
                                         const struct store_item *item)
{
    INVARIANT(item->ref == session->op.in_use);
    return entry_at(&session->store->pool, item->ref);
}

/* limit.c: how a store's limit is divided between its own tables and the pool. These functions need
 * no lock. */

/* The size of a struct store with this many shards, in whole pages. */
size_t limit_own_bytes(unsigned shards);
/* The resident bytes that the pool does not count: the struct store, the forecast, and the pool's
 * tables for a pool of up to `max_bytes`. */
size_t limit_tables(struct store *store, size_t max_bytes);
/* True if a store can work under this limit. */
bool limit_is_possible(struct store *store, size_t limit);
/* The store's limit less limit_tables() and `withheld`: the limit that the pool should have. */
size_t limit_for_pool(struct store *store);
