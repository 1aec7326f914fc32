/* What LIRS and CLOCK-Pro share: a list of hot entries, a list of cold ones, and a history.
 *
 * Both papers keep all three kinds in one ordered list, and prune it. Here each has a stamp, which
 * says where it would stand in that list. Pruning is then a comparison, and an evicted key needs no
 * links: it is a fingerprint and a stamp, in a table that has one place for every slot.
 *
 * Stamps wrap, so they are compared by age. One that has wrapped only misjudges its entry. */
#pragma once

#include "store/policy/parts/list.h"

#define STAMP_BITS 29
#define STAMP_MASK ((1U << STAMP_BITS) - 1)

struct __attribute__((packed)) rank {
    struct links links;
    uint32_t stamp : STAMP_BITS;
    bool hot : 1, referenced : 1;
    bool in_test : 1; /* cold, and another use soon enough would make it hot */

    /* A place in the history, which has nothing to do with the slot's entry. */
    uint32_t ghost_stamp;
    uint16_t ghost_fingerprint; /* 0 if the place is free */
};

struct ranks {
    struct list hot, cold;
    uint32_t now; /* counts the trials begun */
    struct hit_queue hits;
};

static inline struct rank *rank_of(const struct policy *policy, slot_t slot)
{
    return (struct rank *)policy->blocks + slot;
}

static inline uint32_t ranks_entries(const struct ranks *ranks)
{
    return ranks->hot.length + ranks->cold.length;
}

static inline uint32_t ranks_age(const struct ranks *ranks, uint32_t stamp)
{
    return (ranks->now - stamp) & STAMP_MASK;
}

enum status { HOT, IN_TEST, DEMOTED };

/* Puts a slot that is in neither list at the end of one, unreferenced. */
void ranks_add(struct ranks *ranks, struct policy *policy, slot_t slot, enum status status);
void ranks_remove(struct ranks *ranks, struct policy *policy, slot_t slot);
/* The one and then the other. */
void ranks_requeue(struct ranks *ranks, struct policy *policy, slot_t slot, enum status status);
void ranks_move(struct ranks *ranks, struct policy *policy, slot_t from, slot_t to);

/* Keeps the stamp of a key, in place of the oldest of a few others. */
void ranks_remember(struct ranks *ranks, struct policy *policy, uint64_t hash, uint32_t stamp);
/* Takes a key's stamp out of the history, if it is there. */
bool ranks_recall(struct policy *policy, uint64_t hash, uint32_t *stamp);
