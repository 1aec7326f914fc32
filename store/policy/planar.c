/* Planar LRU, after frugal-lru-cache. An insert or a hit puts the entry in the newest generation.
 * When that holds 1/N of the entries a new one opens, and victims come from the oldest. So the most
 * recently used (N-1)/N of the entries are kept. */
#include "store/policy/parts/generations.h"

#define DEFAULT_GENERATIONS 4U

POLICY_OWN_STATE(struct generations)

static void planar_hit(struct policy *policy, slot_t slot)
{
    struct generations *queue = own_state(policy);
    unsigned count = policy->tuning.planar_generations;

    generations_join(queue, policy, slot, queue->members / (count ? count : DEFAULT_GENERATIONS));
}

static void planar_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    (void)hash;
    planar_hit(policy, slot);
}

static void planar_removed(struct policy *policy, slot_t slot)
{
    generations_leave(own_state(policy), policy, slot);
}

static slot_t planar_victim(struct policy *policy)
{
    return generations_oldest(own_state(policy), policy);
}

const struct policy_type policy_planar = {
    .block_size = sizeof(struct labels),
    .inserted = planar_inserted,
    .hit = planar_hit,
    .removed = planar_removed,
    .moved = generations_move,
    .victim = planar_victim,
};
