/* The positions in a queue that one thread fills with no lock, while another empties it. The items
 * are in the user's own array of RING_ITEMS. Several threads may empty it, under a common mutex. */
#pragma once

#include <stdatomic.h>

#include "store/util/macros.h"

#define RING_ITEMS 64

/* All zeros is an empty ring. Both counts wrap around. */
struct ring {
    _Atomic unsigned pushed, popped;
};

static inline unsigned ring_count(const struct ring *ring)
{
    return atomic_load_explicit(&ring->pushed, memory_order_acquire) -
           atomic_load_explicit(&ring->popped, memory_order_acquire);
}

/* The index at which to write an item before ring_push(). The ring must not be full. */
static inline unsigned ring_back(const struct ring *ring)
{
    return RELAXED_LOAD(ring->pushed) % RING_ITEMS;
}

static inline void ring_push(struct ring *ring)
{
    atomic_store_explicit(&ring->pushed, RELAXED_LOAD(ring->pushed) + 1, memory_order_release);
}

/* The index of the oldest item, which is valid until ring_pop(). The ring must not be empty. */
static inline unsigned ring_front(const struct ring *ring)
{
    return RELAXED_LOAD(ring->popped) % RING_ITEMS;
}

static inline void ring_pop(struct ring *ring)
{
    atomic_store_explicit(&ring->popped, RELAXED_LOAD(ring->popped) + 1, memory_order_release);
}
