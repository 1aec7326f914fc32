/* What LIRS and CLOCK-Pro share: a list of hot entries, a list of cold ones, and a history.
 *
 * Both papers keep all three kinds in one ordered list, and prune it. Here each key has a stamp,
 * which says where it would stand in that list. Pruning is then a comparison, and an evicted key
 * needs no links: it is a fingerprint and a stamp, in a table that has one record for every slot.
 *
 * Stamps wrap, so they are compared by age. A stamp old enough to have wrapped only causes its own
 * entry to be misranked. */
#pragma once

#include "store/policy/parts/list.h"

#define STAMP_BITS 29
#define STAMP_MASK ((1U << STAMP_BITS) - 1)

struct __attribute__((packed)) rank {
    struct links links;
    uint32_t stamp : STAMP_BITS;
    bool hot : 1, referenced : 1;
    bool in_test : 1; /* cold, and in its test period: a reuse soon enough makes it hot */

    /* A record of the history table, unrelated to the entry in this slot. */
    uint32_t ghost_stamp;
    uint16_t ghost_fingerprint; /* 0 if the record is free */
};

struct ranks {
    struct list hot, cold;
    uint32_t now; /* the current stamp: counts the test periods begun */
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

enum rank_status { HOT, IN_TEST, DEMOTED };

/* Appends a slot that is in neither list to the hot list if `status` is HOT, and otherwise to the
 * cold list. Stamps the slot and clears its referenced bit. */
void ranks_add(struct ranks *ranks, struct policy *policy, slot_t slot, enum rank_status status);
void ranks_remove(struct ranks *ranks, struct policy *policy, slot_t slot);
/* ranks_remove() followed by ranks_add(). */
void ranks_requeue(struct ranks *ranks, struct policy *policy, slot_t slot,
                   enum rank_status status);
void ranks_move(struct ranks *ranks, struct policy *policy, slot_t from, slot_t to);

/* Records an evicted key's stamp in the history. If the key's set is full, replaces its oldest
 * record. */
void ranks_remember(struct ranks *ranks, struct policy *policy, uint64_t hash, uint32_t stamp);
/* Removes a key from the history and sets `*stamp`. Returns false if the key is not there. */
bool ranks_recall(struct policy *policy, uint64_t hash, uint32_t *stamp);
