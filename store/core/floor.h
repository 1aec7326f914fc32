/* The floor: free memory that keys must leave, so that clients can still connect, read and delete
 * when keys cannot be evicted for them. It is 0 while any key can be evicted. Otherwise it is a
 * sixteenth of the limit, and room to send or replace the largest value or element.
 *
 * The heap may use all of the floor. Others may use the part that the functions below leave out.
 * They need no lock. */
#pragma once

#include "store/core/internal.h"

static inline size_t floor_for_largest(const struct store *store)
{
    return atomic_load(&store->largest_value) * 5 / 4;
}

/* For keys that grow, and for memory that the store keeps. A snapshot's keys fitted once, but lie
 * differently under a new seed, so loading them may take most of the floor. */
static inline size_t floor_for_keys(const struct store_session *session)
{
    const struct store *store = session->store;
    size_t floor = RELAXED_LOAD(store->pool.floor);

    return UNLIKELY(session->is_loading) ? (floor - MIN(floor, floor_for_largest(store))) / 4
                                         : floor;
}

/* For a write that does not lengthen its value: shortening one or setting a deadline is how a
 * client frees a full cache. */
static inline size_t floor_for_rewrites(const struct store_session *session)
{
    return floor_for_keys(session) / 2;
}

/* For standing reservations. Unsent messages must leave enough for the buffers that send them. */
static inline size_t floor_for_messages(const struct store_session *session)
{
    return floor_for_keys(session) / 8;
}

/* What a policy that cannot evict every key needs at once, if it takes over in a full cache. */
size_t floor_at_first(const struct store *store);

/* Call it when anything changes on which the floor depends. Raising the floor in a full cache would
 * make the next write evict the whole difference, so that is left to floor_raise(). */
void floor_update(struct store *store);
/* One step of maintenance, with no shard locked. Returns true if more may remain. */
bool floor_raise(struct store_session *session);

/* Notes the length of a large value or element that has been stored. */
void floor_note_value(struct store *store, size_t len);
