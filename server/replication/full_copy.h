/* A full copy of the store for one replica, or of some slots for another node, made while clients
 * go on writing.
 *
 * A scan reads the keys, a slice at a time. A change goes to the copy's queue if the scan has
 * passed its key, and otherwise the scan will find it. A slice is sent after what the queue had
 * when it was read. It does not pass through the queue, for which a cache that may not evict might
 * have no room. Large keys are set aside, and sent in parts, between which their edits are sent as
 * well; recorder.c has those rules.
 *
 * What a copy knows of a key is guarded by the key's shard. It goes by tables (store/changes.h), so
 * SWAPDB does not disturb it. */
#pragma once

#include "server/replication/feed.h"
#include "server/replication/peer.h"
#include "server/state/slots.h"
#include "store/changes.h"

/* A key that the scan has passed, but of which the replica has only a part, or nothing. */
struct large_key {
    TAILQ_ENTRY(large_key) link;
    uint64_t progress; /* see records_add_part() */
    unsigned setbacks; /* how often a change has lowered it */
    unsigned undos;    /* the copy's, when it was last sent from */
    unsigned table;
    struct store_key key;
    char name[];
};

struct full_copy {
    struct feed *feed;
    const struct slot_set *slots; /* or NULL for all keys */
    struct backlog queue;
    unsigned bit; /* of the queue, or 0 once it is closed */
    _Atomic uint64_t cursors[STORE_DATABASES];
    _Atomic unsigned undos;     /* of changes that had moved a key's progress, which is then void */
    _Atomic unsigned late_keys; /* set aside after the scan had ended */

    pthread_mutex_t mutex; /* guards the list */
    TAILQ_HEAD(, large_key) large_keys;
    _Atomic size_t large_count;

    struct peer *peer;
    struct backlog_reader reader;
    struct records slice;
    uint64_t slice_at; /* its place among the queue's offsets */
    struct output frame;
    uint64_t sent;
};

static inline struct full_copy *full_copy_at(const struct feed *feed, size_t number)
{
    return CONTAINER_OF(feed->queues[number], struct full_copy, queue);
}

/* For the peer's own thread. Call full_copy_free() even if opening has failed. */

bool full_copy_open(struct full_copy *copy, struct feed *feed, struct peer *peer,
                    const struct slot_set *slots);
/* Reads a slice, or returns false if all keys have been read. A write may set a large one aside
 * again, which only `large_count`, read with every shard locked, rules out. */
bool full_copy_step(struct full_copy *copy);
/* Must follow each step. It sends the slice and what the queue has now, but unless it `flushes` it
 * keeps back the bytes that do not fill a frame. */
bool full_copy_send(struct full_copy *copy, bool flushes);
/* Ends apply_stream() at the other end. */
bool full_copy_send_mark(struct peer *peer, uint64_t offset);
/* Stops adding to the queue. Needs every shard locked. */
void full_copy_close(struct full_copy *copy);
void full_copy_free(struct full_copy *copy);

/* For any thread that holds the key's shard. */

/* True if the scan has passed the key. `*large` is then set if it has not been sent whole. */
bool full_copy_has_passed(struct full_copy *copy, const struct store_change *change,
                          struct large_key **large);
/* Sets the key aside if it is large. Returns false if the caller must send it whole instead. */
bool full_copy_sets_aside(struct full_copy *copy, unsigned table, const struct found_key *found);

static inline void large_key_set_back(struct large_key *large, uint64_t progress)
{
    large->setbacks += progress < large->progress;
    large->progress = progress;
}
