/* LIRS (Jiang and Zhang, SIGMETRICS 2002), which ranks keys by the distance between their uses.
 *
 * Hot entries (the paper's LIR) are in LRU order. Victims come from the cold ones (resident HIR),
 * about 1% of all. A cold or evicted key turns hot if it is used again while it is still "in the
 * stack": its previous use was later than that of the oldest hot entry, which then turns cold. */
#include "store/policy/parts/ranks.h"

#define COLD_PART 100
#define MIN_COLD 2U

POLICY_OWN_STATE(struct ranks)

static bool lacks_cold(const struct ranks *ranks)
{
    return ranks->cold.length < MAX(ranks_entries(ranks) / COLD_PART, MIN_COLD);
}

/* True while the cache is filling. An eviction leaves the cold list short, so the list exceeds its
 * share only when entries are added without evictions. */
static bool is_filling(const struct ranks *ranks)
{
    return ranks->cold.length >= MAX(ranks_entries(ranks) / COLD_PART + 1, MIN_COLD);
}

static bool is_in_stack(const struct ranks *ranks, const struct policy *policy, uint32_t stamp)
{
    return !ranks->hot.length ||
           ranks_age(ranks, stamp) < ranks_age(ranks, rank_of(policy, ranks->hot.first)->stamp);
}

static bool may_turn_hot(const struct ranks *ranks, const struct policy *policy, slot_t slot)
{
    const struct rank *rank = rank_of(policy, slot);

    return rank->in_test && is_in_stack(ranks, policy, rank->stamp);
}

static void promote(struct ranks *ranks, struct policy *policy, slot_t slot)
{
    ranks_add(ranks, policy, slot, HOT);
    if (lacks_cold(ranks))
        ranks_requeue(ranks, policy, ranks->hot.first, DEMOTED);
}

static void apply_hit(struct policy *policy, slot_t slot)
{
    struct ranks *ranks = own_state(policy);

    if (may_turn_hot(ranks, policy, slot)) {
        ranks_remove(ranks, policy, slot);
        promote(ranks, policy, slot);
    } else {
        ranks_requeue(ranks, policy, slot, rank_of(policy, slot)->hot ? HOT : IN_TEST);
    }
}

static struct ranks *flush_hits(struct policy *policy)
{
    hits_flush(&own_state(policy)->hits, policy, apply_hit);
    return own_state(policy);
}

static void lirs_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct ranks *ranks = flush_hits(policy);
    uint32_t stamp;

    if ((ranks_recall(policy, hash, &stamp) && is_in_stack(ranks, policy, stamp)) ||
        is_filling(ranks))
        promote(ranks, policy, slot);
    else
        ranks_add(ranks, policy, slot, IN_TEST);
}

static void lirs_hit(struct policy *policy, slot_t slot)
{
    hits_add(&own_state(policy)->hits, policy, slot, apply_hit);
}

static void lirs_removed(struct policy *policy, slot_t slot)
{
    ranks_remove(flush_hits(policy), policy, slot);
}

static void lirs_moved(struct policy *policy, slot_t from, slot_t to)
{
    ranks_move(flush_hits(policy), policy, from, to);
}

static slot_t lirs_victim(struct policy *policy)
{
    struct ranks *ranks = flush_hits(policy);

    return ranks->cold.length ? ranks->cold.first : ranks->hot.first;
}

static void lirs_evicting(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct ranks *ranks = own_state(policy);

    if (may_turn_hot(ranks, policy, slot))
        ranks_remember(ranks, policy, hash, rank_of(policy, slot)->stamp);
}

const struct policy_type policy_lirs = {
    .block_size = POLICY_BLOCK * sizeof(struct rank),
    .inserted = lirs_inserted,
    .hit = lirs_hit,
    .removed = lirs_removed,
    .moved = lirs_moved,
    .victim = lirs_victim,
    .evicting = lirs_evicting,
};
