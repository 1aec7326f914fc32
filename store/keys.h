/* Reading and writing keys.
 *
 * Name the keys with store_want(), take their shards with store_lock(), and then act on them: to
 * other threads, all that happens until the next store_lock() or store_unlock() is one step.
 * Any write, and any allocation from the heap, may evict other keys. */
#pragma once

#include <stdbool.h>

#include "store/types.h"

struct store_session;

uint64_t store_hash(const struct store_session *session, const void *key, size_t len);

static inline struct store_key store_key(const struct store_session *session, const void *data,
                                         size_t len)
{
    return (struct store_key){data, len, store_hash(session, data, len)};
}

void store_want(struct store_session *session, uint64_t hash);
void store_want_all(struct store_session *session);
/* Locks what was wanted since the last call. If all of that is held already, every lock is kept:
 * a run of requests pays for one lock, and a transaction stays whole across its commands. */
void store_lock(struct store_session *session);
void store_lock_all(struct store_session *session);
void store_unlock(struct store_session *session);

enum store_locking {
    STORE_LOCKED,
    STORE_LOCKED_LATE, /* it had to wait, so time may have passed */
    STORE_BUSY,        /* nothing is locked */
};

/* Like store_lock(), but gives up on a shard that another thread holds for about half a second. */
enum store_locking store_lock_soon(struct store_session *session);

/* Call it with nothing locked, after holding shards for long. Mutexes are not fair, so this pauses
 * for the threads that have been waiting. */
void store_yield(const struct store_session *session);

/* A key that is about to be used. */
struct store_hint {
    uint64_t hash;
    unsigned db;
};

/* Starts loading the keys' buckets, and then their entries. It may unlock what was locked. */
void store_prefetch(struct store_session *session, const struct store_hint *hints, size_t count);

/* A key that was found. It stays valid, and safe from eviction, until the session looks up or
 * writes another key or lets go of the lock. */
struct store_item {
    size_t size; /* of the value */
    struct store_attrs attrs;
    const char *value; /* NULL if the value is not in one piece: use store_read() */
    uint32_t ref;
};

/* store_get() counts as a use of the key; store_peek() does not. */
bool store_get(struct store_session *session, const struct store_key *key, struct store_item *item);
bool store_peek(struct store_session *session, const struct store_key *key,
                struct store_item *item);

void store_read(const struct store_session *session, const struct store_item *item, size_t offset,
                size_t len, void *to);
size_t store_key_len(const struct store_session *session, const struct store_item *item);
void store_read_key(const struct store_session *session, const struct store_item *item, void *to);
/* The bytes that the key takes, in the index too. */
size_t store_footprint(const struct store_session *session, const struct store_item *item);

/* The bytes given to a write must not lie in the store. */
enum store_status store_put(struct store_session *session, const struct store_key *key,
                            const void *value, size_t len, const struct store_attrs *attrs);
/* Overwrites part of a value, which is created, and padded with zeros, as needed. */
enum store_status store_patch(struct store_session *session, const struct store_key *key,
                              size_t offset, const void *bytes, size_t len);
/* Lengthens a value that exists and sets its attributes, in one step. */
enum store_status store_append(struct store_session *session, const struct store_key *key,
                               const void *bytes, size_t len, const struct store_attrs *attrs);
enum store_status store_set_attrs(struct store_session *session, const struct store_key *key,
                                  const struct store_attrs *attrs);
/* The keys must differ. */
enum store_status store_rename(struct store_session *session, const struct store_key *from,
                               const struct store_key *to);
bool store_delete(struct store_session *session, const struct store_key *key);
/* Stands for writing a value whose deadline has passed: the key goes, and its watchers see a write
 * even if it was missing. */
void store_put_expired(struct store_session *session, const struct store_key *key);

/* Evicts now, as far as it can, for writes of about `bytes` that come before the next unlock. */
void store_reclaim(struct store_session *session, size_t bytes);

/* After STORE_NO_MEMORY: true if there is memory, but other threads' writes kept it. The write may
 * succeed once this session has unlocked. */
bool store_was_contended(const struct store_session *session);

/* True if keys have had all the memory that they may, and none can be evicted. Needs no lock. */
bool store_is_full(const struct store_session *session);

struct store_pair {
    struct store_key key;
    const void *value;
    size_t len;
};

/* Gives the pair with this number. It is asked for each more than once. */
typedef struct store_pair store_pair_fn(const void *context, size_t number);

/* Writes all of the pairs, without attributes, or none. */
enum store_status store_put_all(struct store_session *session, size_t count, store_pair_fn *pair,
                                const void *context);

/* Finding out whether a key has changed since some moment. Each call needs the key's shard locked,
 * and its database selected. */

#define STORE_WATCH_BYTES 48 /* what a watch may take from the heap */

struct store_watch {
    uint64_t writes;
    bool existed;
};

/* False if there is no memory. */
bool store_watch(struct store_session *session, const struct store_key *key,
                 struct store_watch *watch);
/* Ends a watch. True if the key was written, or has gone for any reason. */
bool store_unwatch(struct store_session *session, const struct store_key *key,
                   const struct store_watch *watch);

/* The rest need every shard locked, and work on the selected database. */

uint64_t store_count(const struct store_session *session);
/* Takes no time: the memory is collected later. */
void store_flush(struct store_session *session);
bool store_random(struct store_session *session, struct store_item *item);

/* May allocate from the heap, and look up the key in hand, but reach no other and write none.
 * Returns false to stop. */
typedef bool store_visit_fn(void *context, const struct store_item *item);

/* Visits about `count` keys from `cursor` on, and returns the next cursor. A scan starts and ends
 * at 0. A key that exists all the while is visited exactly once. */
uint64_t store_scan(struct store_session *session, uint64_t cursor, size_t count,
                    store_visit_fn *visit, void *context);
