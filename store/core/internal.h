/* The definitions of the store and of a session, private to store/. */
#pragma once

#include "store/compression/compressor.h"
#include "store/forecast/simulation.h"
#include "store/journal/journal.h"
#include "store/keys.h"
#include "store/memory/blocks.h"
#include "store/pages.h"
#include "store/pause.h"
#include "store/shard/unlocked.h"
#include "store/store.h"

struct store {
    struct pool pool;
    struct blocks heap;

    /* These fields are read by every thread and seldom written, so they get their own cache
     * line. */
    alignas(CACHE_LINE) uint64_t seed;
    unsigned shard_count;
    size_t outside, max_keys;
    _Atomic size_t limit;
    unsigned threads;
    _Atomic size_t cached_per_session; /* bytes of heap blocks */
    _Atomic bool evicts_any, evicts_none, is_auto;
    _Atomic size_t largest_value, min_floor; /* see floor.h */
    /* The tables of each database, and how often SWAPDB has changed them. These change only with
     * every shard locked. */
    _Atomic uint8_t tables_of[STORE_DATABASES];
    uint32_t swaps[STORE_DATABASES];
    struct observer observer;
    store_waker_fn *wake; /* or NULL */
    void *wake_context;
    _Atomic msec_t garbage_at; /* no shard has garbage until after this */
    _Atomic unsigned tours;    /* in progress; see tour.h */

    alignas(CACHE_LINE) _Atomic uint64_t large_writes;
    alignas(CACHE_LINE) _Atomic unsigned unordered_waiters; /* see rule 3 in lock.h */
    _Atomic size_t standing_bytes;                          /* of all sessions */
    _Atomic size_t set_aside;                               /* by claims that have paused */
    _Atomic msec_t set_aside_at;
    _Atomic uint64_t joint_writes; /* made with several shards locked, during a tour */

    struct readers readers;
    struct compressor compressor;
    struct forecast forecast;
    struct shard shards[];
};

/* Most sets have one shard, so only the words that are in use are visited. */
struct shard_set {
    uint64_t used; /* a bit for each word that is not 0 */
    uint64_t words[STORE_MAX_SHARDS / 64];
};

/* See maintenance.c. */
struct session_maintenance {
    unsigned index, count; /* see store_share_maintenance() */
    unsigned shard;        /* the one that is being maintained, or was last */
    unsigned idle_shards;  /* consecutive shards that had no work */
    bool takes_all;        /* it maintains every shard, until its next tick */
    bool has_compressed;   /* in this slice */
};

#define MAX_COPIED_VALUE (4 * KIB)

/* See store_copy_key(). */
struct key_copy {
    uint64_t hash;
    const char *value;
    size_t size;
    struct entry_copy entry;
    char plain[MAX_COPIED_VALUE]; /* of a compressed value */
};

#define PREFETCH_WINDOW 64 /* so that a set of keys is one word */

/* The keys that were prefetched last, in the read section with this count. */
struct prefetched {
    unsigned section, next, count;
    struct known_home keys[PREFETCH_WINDOW];
};

#define FEW_KEPT_SLOTS 256

/* Whether a session is removing expired fields; see store/collection/field_expiry.h. */
enum expiring { NOT_EXPIRING, EXPIRING_IN_FREE_MEMORY, EXPIRING_AND_EVICTING };

struct store_session {
    alignas(CACHE_LINE) struct store *store;
    struct op_context op;
    unsigned selected; /* the database as its clients number it */
    unsigned db;       /* its tables, as entries and shards number them; valid under a lock */
    struct shard_set wanted, held;
    bool has_waited; /* the last locking had to wait for a shard */
    unsigned busy_shard;
    bool is_in_operation;
    bool is_suspended, only_peeks; /* side by side, so that store_copy_key() tests both at once */
    bool is_loading;
    bool keeps_earlier_layout; /* see store_keep_earlier_layout() */
    bool may_pack;             /* it is loading, and has not had to evict; see store_pack() */
    enum expiring expiring;
    struct store_edit edit; /* the bytes of the write that is being reported, if it has a count */
    bool is_editing;        /* what it writes is an existing collection, whose edits are reported */
    bool has_reported;      /* in this operation, to an observer that wants edits */
    void *writer;

    unsigned evictions;
    unsigned empty_sweeps; /* collection steps that found no garbage since store_set_time() */
    unsigned failed_waits; /* waits for other threads since store_set_time() or the last progress */
    store_patience_fn *patience;
    void *patience_context;
    bool any_claim_may_pause;
    enum store_pause pause;
    size_t paused_bytes;
    size_t owed_bytes; /* to the memory that is set aside; see set_aside.h */
    uint64_t random;
    struct session_compression compression;
    struct shard_set postponed_shards; /* see postponed.h */

    struct session_maintenance maintenance;

    struct reservation standing; /* see store/heap.h */
    size_t standing_target;
    size_t standing_counted; /* in the store's `standing_bytes` */
    struct block_cache blocks;
    msec_t blocks_used_at, blocks_emptied_at;

    struct store_reader reader;
    struct key_copy copy;
    struct prefetched prefetched;
    struct forecast_buffer counts;
    struct journal journal;
    uint64_t few_kept[FEW_KEPT_SLOTS];     /* the slots of `op.kept`, until it outgrows them */
    uint8_t few_kept_used[FEW_KEPT_SLOTS]; /* the numbers of those that are in use */
    char encoded[]; /* a page for encode.c, which is not resident until it is used */
};

static inline unsigned shard_number(const struct store *store, uint64_t hash)
{
    return hash_shard(hash, store->shard_count);
}

static inline void shard_set_add(struct shard_set *set, size_t number)
{
    set->used |= BIT(number / 64);
    set->words[number / 64] |= BIT(number % 64);
}

static inline bool session_holds(const struct store_session *session, size_t number)
{
    return session->held.words[number / 64] & BIT(number % 64);
}

static inline bool session_holds_all(const struct store_session *session)
{
    return store_shards_held(session) == session->store->shard_count;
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

/* store_timed_lock() of one shard. If that is held already, nothing changes. */
static inline enum store_locking session_visit_shard(struct store_session *session, size_t number)
{
    if (session_holds(session, number))
        return STORE_LOCKED;
    shard_set_add(&session->wanted, number);
    return store_timed_lock(session);
}

/* Call it after taking a first lock, since a swap may have happened while none was held. */
static inline void session_find_tables(struct store_session *session)
{
    session->db = RELAXED_LOAD(session->store->tables_of[session->selected]);
}

/* Finds a live key of the selected database, as shard_find() does. */
ALWAYS_INLINE static inline bool session_find(struct store_session *session,
                                              const struct store_key *key,
                                              struct entry_location *location)
{
    if (UNLIKELY(session->journal.patterns))
        journal_apply_patterns(session, key);
    return shard_find(shard_for(session, key->hash), session->db, key, &session->op, location);
}

/* Fields with an earlier deadline are hidden from the session. */
static inline msec_t session_visible_from(const struct store_session *session)
{
    return shard_visible_from(session->store->shards, &session->op);
}

/* report.c. Every write calls this once it is complete, for the key's watchers and the store's
 * observer. `key` is in the selected database. It may evict. */
void session_report(struct store_session *session, enum store_change_kind kind,
                    const struct store_key *key);
/* The same for a change that is not a write to one key. What the session knows is filled in. */
void session_report_change(struct store_session *session, struct store_change *change);
/* The part of that for the watchers. */
void session_tell_watchers(struct store_session *session, uint64_t hash);

/* Call it after the standing reservation has changed. */
static inline void session_count_standing(struct store_session *session)
{
    if (session->standing.bytes != session->standing_counted)
        atomic_fetch_add(&session->store->standing_bytes,
                         session->standing.bytes - session->standing_counted);
    session->standing_counted = session->standing.bytes;
}

/* Moves what the standing reservation has beyond its target to that of the operation. */
void session_trim_standing(struct store_session *session);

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
/* The store's limit less limit_tables(): the limit that the pool should have. */
size_t limit_for_pool(struct store *store);
