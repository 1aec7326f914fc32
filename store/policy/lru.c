/* Exact LRU within a shard: the baseline for the others. */
#include "store/policy/parts/list.h"

struct state {
    struct list by_use;
    struct hit_queue hits;
};

POLICY_OWN_STATE(struct state)

static void apply_hit(struct policy *policy, slot_t slot)
{
    struct list *list = &own_state(policy)->by_use;

    list_remove(list, policy, slot);
    list_append(list, policy, slot);
}

static struct list *flush_hits(struct policy *policy)
{
    hits_flush(&own_state(policy)->hits, policy, apply_hit);
    return &own_state(policy)->by_use;
}

static void lru_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    (void)hash;
    list_append(flush_hits(policy), policy, slot);
}

static void lru_hit(struct policy *policy, slot_t slot)
{
    hits_add(&own_state(policy)->hits, policy, slot, apply_hit);
}

static void lru_removed(struct policy *policy, slot_t slot)
{
    list_remove(flush_hits(policy), policy, slot);
}

static void lru_moved(struct policy *policy, slot_t from, slot_t to)
{
    list_replace(flush_hits(policy), policy, from, to);
}

static slot_t lru_victim(struct policy *policy)
{
    return flush_hits(policy)->first;
}

const struct policy_type policy_lru = {
    .block_size = POLICY_BLOCK * sizeof(struct links),
    .inserted = lru_inserted,
    .hit = lru_hit,
    .removed = lru_removed,
    .moved = lru_moved,
    .victim = lru_victim,
};
