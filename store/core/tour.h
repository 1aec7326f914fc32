/* A tour visits the shards one at a time, and finds out if it may have seen part of an operation.
 *
 * For that it must visit one shard before the operation and another after it. The operation then
 * reports a write between those two visits, with several shards locked. The shards' mutexes order
 * that report after the rise of `tours`, and before the last look at `joint_writes`. */
#pragma once

#include "store/core/lock.h"

struct tour {
    struct store_session *session;
    uint64_t joint_writes;
    enum store_locking locking;
};

static inline struct tour tour_begin(struct store_session *session)
{
    struct tour tour = {session, atomic_load(&session->store->joint_writes), STORE_LOCKED};

    atomic_fetch_add(&session->store->tours, 1);
    return tour;
}

/* Returns false if the shard is busy, which ends the tour. */
static inline bool tour_visit(struct tour *tour, size_t number)
{
    tour->locking = session_visit_shard(tour->session, number);
    return tour->locking <= STORE_LOCKED_LATE;
}

static inline enum store_locking tour_end(const struct tour *tour)
{
    struct store *store = tour->session->store;

    atomic_fetch_sub(&store->tours, 1);
    return tour->locking <= STORE_LOCKED_LATE &&
                   atomic_load(&store->joint_writes) != tour->joint_writes
               ? STORE_OVERTAKEN
               : tour->locking;
}
