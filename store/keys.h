/* Reading and writing keys.
 *
 * Declare the keys with store_want(), lock their shards with store_lock(), and then act on them. To
 * other threads, everything up to the next store_lock() or store_unlock() is atomic. A function
 * that takes a key or an item needs the key's shard locked, and works on the selected database. Any
 * write, and any allocation from the heap, may evict other keys; operation.h can prevent that. */
#pragma once

#include <stdbool.h>

#include "store/types.h"

struct store;
struct store_session;

/* Hashes a key with the store's seed. Needs no lock. */
uint64_t store_hash(const struct store_session *session, const void *key, size_t len);

static inline struct store_key store_key(const struct store_session *session, const void *data,
                                         size_t len)
{
    return (struct store_key){data, len, store_hash(session, data, len)};
}

/* Adds a key's shard, or every shard, to the set that the next store_lock() locks. */
void store_want(struct store_session *session, uint64_t hash);
void store_want_all(struct store_session *session);
/* Locks the shards wanted since the last call, and releases the others. If all the wanted shards
 * are held already, every lock is kept: a run of requests then locks only once, and a transaction
 * stays atomic across its commands. */
void store_lock(struct store_session *session);
void store_lock_all(struct store_session *session);
/* Releases the shards if some are not wanted, so that a slow request does not inherit them. */
void store_unlock_unwanted(struct store_session *session);
/* Releases every shard lock, and returns the session's reserved memory to the pool. */
void store_unlock(struct store_session *session);

enum store_locking {
    STORE_LOCKED,
    STORE_LOCKED_LATE, /* locked after a wait, so the session's time may be stale */
    STORE_BUSY,        /* nothing is locked */
    STORE_HELD_LONG,   /* nothing is locked, and trying again at once would be of no use */
    STORE_OVERTAKEN,   /* shards were locked in turn, and a write to several came between */
};

/* Like store_lock(), but gives up on a shard that another thread holds for about a millisecond. The
 * store's waker is told when that shard, store_busy_shard(), is next unlocked or marked as held
 * long. The waker runs on any thread, with shards locked. */
enum store_locking store_timed_lock(struct store_session *session);
unsigned store_busy_shard(const struct store_session *session);

typedef void store_waker_fn(void *context, unsigned shard);

void store_set_waker(struct store *store, store_waker_fn *wake, void *context);

/* store_timed_lock() of every shard. Returns false, with nothing locked, if it gave up. */
bool store_timed_lock_all(struct store_session *session);

/* Adds the wanted shards to those that are held, in any order. Returns false if one is busy; the
 * others may then have been added. With `may_wait` it waits a few milliseconds for each. Only one
 * thread at a time may call it again and again, since two could wait for each other for ever. */
bool store_extend_lock(struct store_session *session, bool may_wait);
unsigned store_shards_held(const struct store_session *session);

/* Tells other threads not to wait for the shards that this session holds. The mark must be cleared
 * before they are unlocked. */
void store_set_held_long(struct store_session *session, bool is_long);

/* Lets a thread attend to other things in the middle of a long operation. A suspended session can
 * allocate. It keeps its shards and its time whatever is called, and finds every shard held long,
 * so it must not call store_lock(). */
void store_suspend(struct store_session *session, bool is_suspended);
bool store_is_suspended(const struct store_session *session);

/* Sleeps briefly if other threads are waiting for a shard, because mutexes are not fair. Call this
 * with nothing locked, after holding shards for a long time. */
void store_yield(const struct store_session *session);

/* A key that is about to be used. */
struct store_hint {
    uint64_t hash;
    unsigned db;
};

/* These two need no lock, but others may have to wait for the session until its next store_lock()
 * or store_unlock(), so one of those must follow soon. */

/* Prefetches the keys' buckets, and then their entries. */
void store_prefetch(struct store_session *session, const struct store_hint *hints, size_t count);

enum store_copying {
    STORE_COPY_ATTRS, /* as by store_peek(); the value must not be read */
    STORE_COPY_VALUE, /* as by store_get() */
};

/* Takes the place of store_lock() for a request that only reads one key. It copies the key's entry,
 * or notes that there is none, and later lookups of the key see that. Returns false if the key
 * needs the lock after all, as a large or expired one does, or if its shard is locked. */
bool store_copy_key(struct store_session *session, const struct store_key *key,
                    enum store_copying copying);

/* A key that was found. The item stays valid, and safe from eviction, until the session looks up or
 * writes another key or releases the lock. */
struct store_item {
    size_t size; /* of the plain value */
    struct store_attrs attrs;
    const char *value; /* NULL if the entry is chunked or compressed: use store_read() */
    uint32_t ref;
    bool is_copy; /* see store_copy_key() */
    bool is_compressed;
};

/* Both return false if the key is missing or expired. store_get() counts as a use of the key, for
 * the eviction policy and the forecast; store_peek() does not. */
bool store_get(struct store_session *session, const struct store_key *key, struct store_item *item);
bool store_peek(struct store_session *session, const struct store_key *key,
                struct store_item *item);
/* Tells the eviction policy that the key was used elsewhere. It counts as no read. */
void store_touch(struct store_session *session, const struct store_key *key);
/* Has store_get() act as store_peek(), or ends that. Returns the earlier setting. */
bool store_set_peeking(struct store_session *session, bool only_peeks);

/* Copies part of the value. The range must lie within the value. */
void store_read(struct store_session *session, const struct store_item *item, size_t offset,
                size_t len, void *to);
/* Returns false to stop. It must not call the store. */
typedef bool store_run_fn(void *context, const char *bytes, size_t len);
/* Visits part of the value without copying it, one contiguous run at a time. */
void store_each_run(struct store_session *session, const struct store_item *item, size_t offset,
                    size_t len, store_run_fn *visit, void *context);
size_t store_key_len(const struct store_session *session, const struct store_item *item);
void store_read_key(const struct store_session *session, const struct store_item *item, void *to);
/* The memory that the key uses, including its share of the index. */
size_t store_footprint(const struct store_session *session, const struct store_item *item);

/* Writes reserve their own memory, evicting if necessary. If that fails they return STORE_NO_MEMORY
 * and leave the key unchanged. Those that need an existing key return STORE_MISSING without one.
 * The caller checks STORE_MAX_KEY and STORE_MAX_VALUE, and the bytes to be written must not lie
 * inside the store. */

/* Creates a key, or replaces its value and attributes. */
enum store_status store_put(struct store_session *session, const struct store_key *key,
                            const void *value, size_t len, const struct store_attrs *attrs);
/* Like store_put(), for a value that is about to be edited: it is not compressed for now. */
enum store_status store_put_plain(struct store_session *session, const struct store_key *key,
                                  const void *value, size_t len, const struct store_attrs *attrs);
/* Overwrites part of a value, which is created, and padded with zeros, as needed. */
enum store_status store_patch(struct store_session *session, const struct store_key *key,
                              size_t offset, const void *bytes, size_t len);
/* Appends to an existing value and replaces its attributes, in one step. */
enum store_status store_append(struct store_session *session, const struct store_key *key,
                               const void *bytes, size_t len, const struct store_attrs *attrs);
/* Replaces the attributes of an existing key. This can need memory, since the entry may grow. */
enum store_status store_set_attrs(struct store_session *session, const struct store_key *key,
                                  const struct store_attrs *attrs);
/* Replaces only the CAS number, which is no change to the key for watchers or the observer. */
enum store_status store_set_cas(struct store_session *session, const struct store_key *key,
                                uint64_t cas);
/* Renames an existing key, replacing `to`. The keys must differ, and both shards must be locked. */
enum store_status store_rename(struct store_session *session, const struct store_key *from,
                               const struct store_key *to);
/* Like store_rename(), but the new key is in database `db`. */
enum store_status store_move(struct store_session *session, const struct store_key *from,
                             unsigned db, const struct store_key *to);
/* Returns false if the key was missing. */
bool store_delete(struct store_session *session, const struct store_key *key);
/* Has the effect of writing a value whose deadline has passed: the key is deleted, and its watchers
 * see a write even if it was missing. */
void store_put_expired(struct store_session *session, const struct store_key *key);

/* True if keys use all the memory allowed to them, and none can be evicted. Needs no lock. */
bool store_is_full(const struct store_session *session);
/* True if keys have little free memory left. Needs no lock. */
bool store_is_nearly_full(const struct store_session *session);

/* Watches detect whether a key has changed since store_watch(). Each call needs the key's shard
 * locked, and its database selected. */

#define STORE_WATCH_BYTES 48 /* the most heap memory that a watch uses */

struct store_watch {
    uint64_t writes;
    uint32_t swaps;
    bool existed;
};

/* Starts a watch. Allocates from the heap, and returns false if there is no memory. */
bool store_watch(struct store_session *session, const struct store_key *key,
                 struct store_watch *watch);
/* True if the key was written, or was removed for any reason. */
bool store_watch_has_changed(struct store_session *session, const struct store_key *key,
                             const struct store_watch *watch);
void store_unwatch(struct store_session *session, const struct store_key *key);

/* The remaining functions need every shard locked, and work on the selected database. */

/* The number of keys, including those that expired or matched a pattern and await collection. */
uint64_t store_count(const struct store_session *session);
/* Deletes every key without visiting any: the memory is collected later, as garbage. */
void store_flush(struct store_session *session);
/* The same, for every database. */
void store_flush_all(struct store_session *session);
/* Exchanges the keys of any two databases, in constant time. */
void store_swap(struct store_session *session, unsigned a, unsigned b);
/* Picks a random live key. Returns false if there is none. */
bool store_random(struct store_session *session, struct store_item *item);
/* Like store_random(), but also returns false after a thousand entries that were all garbage. */
bool store_try_random(struct store_session *session, struct store_item *item);

/* A scan's callback. It may allocate from the heap and look up the visited key, but must not access
 * any other key or write any. Returns false to stop the scan. */
typedef bool store_visit_fn(void *context, const struct store_item *item);

/* Visits about `count` keys from `cursor` on, and returns the next cursor. A scan starts and ends
 * at 0. A key that exists throughout the scan is visited exactly once. */
uint64_t store_scan(struct store_session *session, uint64_t cursor, size_t count,
                    store_visit_fn *visit, void *context);

/* A scan for a caller that must know which keys it has passed: those whose cursor is lower. It goes
 * by a table (changes.h), whose database it selects. It locks one shard, and leaves it locked.
 * When `visit` returns false, a few more keys may follow. */

#define STORE_SCAN_END UINT64_MAX

uint64_t store_scan_table(struct store_session *session, unsigned table, uint64_t cursor,
                          size_t count, store_visit_fn *visit, void *context);
uint64_t store_cursor_of(const struct store *store, uint64_t hash);

/* These two need no lock. They lock one shard at a time, unless all are locked already, and give up
 * on a busy one as store_timed_lock() does. After STORE_OVERTAKEN, ask again with all locked. */

enum store_locking store_scan_in_turn(struct store_session *session, uint64_t *cursor, size_t count,
                                      store_visit_fn *visit, void *context);
enum store_locking store_count_in_turn(struct store_session *session, uint64_t *keys);
