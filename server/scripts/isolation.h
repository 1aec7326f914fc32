/* Keeps a script atomic while scripts and commands run on other workers.
 *
 * A script starts with the shards of its KEYS. It adds a shard for each other key that it uses, and
 * releases none until it ends. Adding a shard out of order could deadlock, so only the script that
 * holds the server's one priority lock may wait for a shard. Any other script never waits, and
 * saves the old value of each key that it writes. If it finds a shard busy, or cannot save a value,
 * it tries to take the priority lock. If that is busy too, the script has a conflict: it is undone,
 * and later run again with the priority lock taken first.
 *
 * So the holder of the priority lock waits only for threads that are not waiting for it. (A request
 * that has locked only some of its shards makes way; see store/core/lock.h.) */
#pragma once

#include <pthread.h>

#include "server/dispatch/dispatch.h"

#define UNDO_BYTES (32 * KIB)

struct isolation {
    struct call *call;
    pthread_mutex_t *priority;
    bool has_priority;
    bool is_alone; /* the script holds every shard, or there is no other worker */
    bool is_slow;
    size_t undo_len;
    alignas(uint64_t) char undo[UNDO_BYTES];
};

/* Call with the shards of KEYS locked, and always follow with isolation_end(). */
void isolation_begin(struct isolation *isolation, struct call *call, pthread_mutex_t *priority);
void isolation_end(struct isolation *isolation);

/* Takes the priority lock before the script starts. This may release the shards, and lock those of
 * `hashes` again. If it returns false the call has been set to run again later. */
bool isolation_wait_for_priority(struct isolation *isolation, const uint64_t *hashes, size_t count);
/* Returns true if the script can no longer have a conflict. Never waits. */
bool isolation_try_priority(struct isolation *isolation);

/* Call before each command: locks its shards and saves what it may write. Returns false on a
 * conflict. Adds the time that it has waited to `*waited_usec`. */
bool isolation_prepare(struct isolation *isolation, const struct request *request,
                       int64_t *waited_usec);
/* Restores every key that the script has written. Returns false if there is no memory for one. */
bool isolation_undo(struct isolation *isolation);

/* Has requests for the script's shards step aside, so that their workers can serve others. */
void isolation_note_slow(struct isolation *isolation);
