/* Pausing a claim on memory, so that the thread can serve others meanwhile.
 *
 * A claim pauses if it has evicted for long and still lacks much, or if all that it could evict is
 * in shards that other threads hold. It then fails as if there were no memory, and what it has
 * freed is set aside. The caller continues it with store_resume_claim(), and then runs the request
 * again.
 *
 * The claim for a key's new entry may pause. Any other, such as one on the heap, may only while
 * store_let_any_claim_pause() allows it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct store_session;

#define STORE_NEVER_PAUSE INT64_MAX
#define STORE_PAUSE_IF_BLOCKED (INT64_MAX - 1)

/* Gives the nanoseconds for which a claim may evict, or STORE_NEVER_PAUSE if the request cannot be
 * run again. A session without this function never pauses. */
typedef int64_t store_patience_fn(void *context);

void store_set_patience(struct store_session *session, store_patience_fn *patience, void *context);
void store_let_any_claim_pause(struct store_session *session, bool may_pause);

enum store_pause {
    STORE_NOT_PAUSED,
    STORE_PAUSED,
    STORE_PAUSED_FOR_SHARD, /* store_busy_shard(), of which the store's waker will be told */
};

/* After a claim has failed, says whether it has only paused, and forgets that. */
enum store_pause store_take_pause(struct store_session *session);
/* The size of the claim that paused last. */
size_t store_paused_bytes(const struct store_session *session);
/* Reserves that much for the operation that follows. It fails or pauses as the claim would. */
bool store_resume_claim(struct store_session *session, size_t bytes);
