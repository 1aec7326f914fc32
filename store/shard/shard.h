/* A shard: an index, the cells of its entries and an eviction policy, under one mutex.
 * Every function here expects that mutex to be held. */
#pragma once

#include "store/shard/cells.h"
#include "store/shard/index.h"
#include "store/shard/watch_tree.h"

/* One for each database, and as many again that are being flushed. */
#define SHARD_TABLES (2 * STORE_DATABASES)

/* What a thread brings to the shards that it works on. */
struct op_context {
    struct reservation reservation;
    msec_t now;
    ref_t in_use; /* the entry in use, which is neither evicted nor moved to make room */
};

struct shard {
    alignas(CACHE_LINE) pthread_mutex_t mutex;
    _Atomic unsigned waiters;

    /* Hints that other threads read without the mutex. */
    _Atomic size_t candidates; /* entries that the policy knows */
    _Atomic msec_t garbage_at; /* no entry is expired or flushed until after this */

    _Atomic msec_t *store_garbage_at; /* the least of all shards */
    uint64_t seed;
    enum store_scope scope;
    ref_t newest;       /* the entry written last, which goes only when no other can */
    uint64_t newest_at; /* orders the shards' newest entries */
    uint32_t sweep_cursor, merge_cursor;
    struct store_counters counters;
    struct watched_key *watched;

    struct index index;
    struct table *tables[STORE_DATABASES]; /* NULL until written */
    struct table *flushed;
    struct policy policy;
    struct region policy_state;
    struct cells cells;
    struct table table_space[SHARD_TABLES];
};

/* An entry and where it was found. `ref` is 0 if there is none. */
struct entry_location {
    ref_t ref;
    slot_t slot;
    struct entry entry;
};

void shard_init(struct shard *shard, struct pool *pool, uint64_t seed,
                _Atomic msec_t *store_garbage_at);
void shard_destroy(struct shard *shard, struct reservation *reservation);

/* Only a hint, unless the mutex is held. */
static inline size_t shard_candidates(const struct shard *shard)
{
    return atomic_load_explicit(&shard->candidates, memory_order_relaxed);
}

/* True if the policy is told of entries with this deadline. */
static inline bool shard_tracks(const struct shard *shard, msec_t deadline)
{
    return shard->scope == EVICT_ANY || (shard->scope == EVICT_EXPIRING && deadline);
}

/* The same for an entry, which it avoids reading where it can. */
bool shard_tracks_ref(const struct shard *shard, ref_t ref);

/* Finds a live key. One that has expired is dropped. */
bool shard_find(struct shard *shard, unsigned db, const struct store_key *key,
                struct op_context *op, struct entry_location *location);
void shard_touch(struct shard *shard, const struct entry_location *location);

/* Enters a new entry in the table of `db`, which must have room. */
void shard_link(struct shard *shard, unsigned db, uint64_t hash, ref_t ref, msec_t deadline);
/* Puts `ref` in the slot of an earlier entry for the same key. */
void shard_relink(struct shard *shard, slot_t slot, uint64_t hash, msec_t old_deadline, ref_t ref,
                  msec_t deadline);
/* Takes an entry out of the index and the policy. Its memory is the caller's to free. */
void shard_unlink(struct shard *shard, const struct entry_location *location, uint64_t hash);
/* Unlinks and frees an entry. The caller counts the reason. */
void shard_drop(struct shard *shard, const struct entry_location *location, struct op_context *op);

/* Drops an entry that has expired, and counts it. */
void shard_expire(struct shard *shard, slot_t slot, struct op_context *op);
struct entry_location shard_location(const struct shard *shard, slot_t slot);

/* Makes sure that garbage is looked for once `when` has passed. */
void shard_expect_garbage(struct shard *shard, msec_t when);
void garbage_at_lower(_Atomic msec_t *garbage_at, msec_t when);

/* Frees a page by closing holes, if they add up to one. */
bool shard_compact(struct shard *shard, struct op_context *op);

/* Evicts the policy's choice among the entries that are neither pinned nor the newest. */
bool shard_evict(struct shard *shard, struct op_context *op);
bool shard_can_evict_newest(const struct shard *shard, const struct op_context *op);
bool shard_evict_newest(struct shard *shard, struct op_context *op);

/* What the reservation must hold for shard_reserve_policy(). */
size_t shard_policy_cost(const struct shard *shard, const struct policy_type *type);
/* Sizes the policy's state to suit both its own type and this one. Only growing can fail. */
bool shard_reserve_policy(struct shard *shard, const struct policy_type *type,
                          struct reservation *reservation);
/* Starts a policy, which has been reserved, afresh on the entries that are there. */
void shard_set_policy(struct shard *shard, const struct policy_type *type, enum store_scope scope,
                      struct reservation *reservation);
