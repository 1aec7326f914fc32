/* Steering eviction, beyond the choice of a policy. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct store;
struct store_session;

/* Zeros give the defaults. */
struct store_tuning {
    uint8_t planar_generations; /* 2 to 8 */
    bool hits_one_by_one; /* the list policies do not batch; only to measure what that costs */
};

/* Before any other thread uses the store. It outlasts changes of policy. */
void store_tune(struct store *store, struct store_tuning tuning);

/* Evicts one key from the locked shard in which `hash` belongs, though memory is not short. */
bool store_evict(struct store_session *session, uint64_t hash);
