/* The keys that an operation keeps from eviction, as a table of their hashes with open addressing.
 * A key with the same hash in another database is kept too, which does no harm. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct key_set {
    uint64_t *slots; /* 0 is free; there must always be a free one */
    size_t mask, count;
    bool has_all; /* the table could not grow, so every key counts as a member */
};

/* The slot that has this hash, or the free one where it belongs. */
static inline uint64_t *key_set_slot(const struct key_set *set, uint64_t hash)
{
    size_t at = hash >> 32 & set->mask;

    while (set->slots[at] && set->slots[at] != hash)
        at = (at + 1) & set->mask;
    return &set->slots[at];
}

/* A hash of 0 cannot be stored, so it is always a member. */
static inline bool key_set_has(const struct key_set *set, uint64_t hash)
{
    return set->has_all || *key_set_slot(set, hash) == hash;
}

static inline void key_set_add(struct key_set *set, uint64_t hash)
{
    uint64_t *slot = key_set_slot(set, hash);

    set->count += !*slot;
    *slot = hash;
}
