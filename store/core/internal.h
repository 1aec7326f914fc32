/* The store and a session, as they are seen from within store/. */
#pragma once

#include "store/forecast/simulation.h"
#include "store/keys.h"
#include "store/memory/blocks.h"
#include "store/shard/shard.h"
#include "store/store.h"

struct store {
    struct pool pool;
    struct blocks heap;

    /* Read by every thread, and seldom written. */
    alignas(CACHE_LINE) uint64_t seed;
    unsigned shard_count;
    size_t outside;
    _Atomic size_t limit;
    _Atomic bool evicts_any;
    _Atomic size_t largest_value;
    _Atomic msec_t garbage_at; /* no shard has garbage until after this */

    alignas(CACHE_LINE) _Atomic uint64_t large_writes;
    alignas(CACHE_LINE) _Atomic unsigned evict_waiters; /* threads waiting to evict from a shard */

    struct forecast forecast;
    struct shard shards[];
};

struct shard_set {
    uint64_t words[STORE_MAX_SHARDS / 64];
};

struct store_session {
    alignas(CACHE_LINE) struct store *store;
    struct op_context op;
    unsigned db;
    struct read_counts counts;
    struct shard_set wanted, held;
    bool has_waited; /* for one of those that are held */

    unsigned evictions;
    unsigned empty_sweeps; /* steps that found no garbage since the clock was last set */
    unsigned failed_waits; /* waits for other threads since then, or since the last progress */
    uint64_t random;

    unsigned maintenance_shard,
        maintenance_idle; /* where upkeep is, and how many shards had no work */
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

/* Describes an entry to the caller, and keeps it in place for them. */
void session_use_entry(struct store_session *session, const struct entry_location *location,
                       struct store_item *item);

/* How a store's limit is shared between its own tables and the pool. */

/* The size of a struct store. */
size_t limit_own_bytes(unsigned shards);
/* What is resident outside the pool, if that may come to `max_bytes` bytes. */
size_t limit_tables(struct store *store, size_t max_bytes);
/* True if a store can work under this limit. */
bool limit_is_possible(struct store *store, size_t limit);
/* The pool's limit that goes with the store's. */
size_t limit_for_pool(struct store *store);
