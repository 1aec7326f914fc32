#include "store/policy/parts/ranks.h"

#include "store/policy/parts/flip_hash.h"

#define GHOST_WAYS 8

static struct list *list_of(struct ranks *ranks, const struct rank *rank)
{
    return rank->hot ? &ranks->hot : &ranks->cold;
}

void ranks_add(struct ranks *ranks, struct policy *policy, slot_t slot, enum rank_status status)
{
    struct rank *rank = rank_of(policy, slot);

    ranks->now += status == IN_TEST;
    rank->stamp = ranks->now & STAMP_MASK;
    rank->hot = status == HOT;
    rank->in_test = status == IN_TEST;
    rank->referenced = false;
    list_append(list_of(ranks, rank), policy, slot);
}

void ranks_remove(struct ranks *ranks, struct policy *policy, slot_t slot)
{
    list_remove(list_of(ranks, rank_of(policy, slot)), policy, slot);
}

void ranks_requeue(struct ranks *ranks, struct policy *policy, slot_t slot, enum rank_status status)
{
    ranks_remove(ranks, policy, slot);
    ranks_add(ranks, policy, slot, status);
}

void ranks_move(struct ranks *ranks, struct policy *policy, slot_t from, slot_t to)
{
    struct rank *target = rank_of(policy, to), moved = *rank_of(policy, from);

    moved.ghost_stamp = target->ghost_stamp;
    moved.ghost_fingerprint = target->ghost_fingerprint;
    *target = moved;
    list_replace(list_of(ranks, target), policy, from, to);
}

static struct rank *ghosts_for(const struct policy *policy, uint64_t hash)
{
    uint32_t sets = policy->block_count * (POLICY_BLOCK / GHOST_WAYS);

    return rank_of(policy, flip_hash(hash, sets) * GHOST_WAYS);
}

static uint16_t fingerprint(uint64_t hash)
{
    return (uint16_t)MAX(hash >> 32 & UINT16_MAX, 1);
}

void ranks_remember(struct ranks *ranks, struct policy *policy, uint64_t hash, uint32_t stamp)
{
    struct rank *set = ghosts_for(policy, hash), *oldest = set;

    for (struct rank *way = set + 1; way < set + GHOST_WAYS && oldest->ghost_fingerprint; way++) {
        if (!way->ghost_fingerprint ||
            ranks_age(ranks, way->ghost_stamp) > ranks_age(ranks, oldest->ghost_stamp))
            oldest = way;
    }
    oldest->ghost_fingerprint = fingerprint(hash);
    oldest->ghost_stamp = stamp;
}

bool ranks_recall(struct policy *policy, uint64_t hash, uint32_t *stamp)
{
    struct rank *set = ghosts_for(policy, hash);

    for (struct rank *way = set; way < set + GHOST_WAYS; way++) {
        if (way->ghost_fingerprint == fingerprint(hash)) {
            way->ghost_fingerprint = 0;
            *stamp = way->ghost_stamp;
            return true;
        }
    }
    return false;
}
