/* Keeps a script atomic while scripts and commands run on other workers.
 *
 * A script starts with the shards of its KEYS. It adds a shard for each other key that it uses, and
 * releases none until it ends. Adding a shard out of order could deadlock, so only the script that
 * holds the server's one priority lock may wait for a shard. Any other that finds a shard busy
 * tries to take the priority lock. If that is busy too, the script has a conflict: it is undone,
 * and later run again with the priority lock taken first.
 *
 * So the holder of the priority lock waits only for threads that are not waiting for it. (A request
 * that has locked only some of its shards makes way; see store/core/lock.h.) */
#pragma once

#include <pthread.h>

#include "server/dispatch/dispatch.h"

struct isolation {
    struct call *call;
    pthread_mutex_t *priority;
    bool has_priority;
    bool is_alone; /* the script holds every shard, or there is no other worker */
    /* The script locked another shard after it had become slow; and it has written since. Its
     * client may have timed out and written the same key on another connection, so such a script
     * is undone if the client has hung up. See server/net/waits.h. */
    bool has_locked_late, has_written_late;
};

/* Call with the shards of KEYS locked, and always follow with isolation_end(). */
void isolation_begin(struct isolation *isolation, struct call *call, pthread_mutex_t *priority);
void isolation_end(struct isolation *isolation);

/* Takes the priority lock before the script starts. This may release the shards, and lock those of
 * `hashes` again. If it returns false the call has been set to run again later. */
bool isolation_wait_for_priority(struct isolation *isolation, const uint64_t *hashes, size_t count);
/* Returns true if the script can no longer have a conflict. Never waits. */
bool isolation_try_priority(struct isolation *isolation);

enum isolation_result { SHARDS_LOCKED, SHARDS_AWAITED, SHARDS_CONFLICT };

/* Locks the shards of a command. After SHARDS_AWAITED it has waited briefly, and must be called
 * again. */
enum isolation_result isolation_lock(struct isolation *isolation, const struct request *request);
