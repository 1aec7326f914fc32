/* CLOCK: a hand sweeps the slots, clears the set bits that it passes, and takes the first entry
 * whose bit is clear.
 *
 * The textbook puts a new entry just behind the hand. Here the hash decides the slot, so a new
 * entry starts with its bit set. Otherwise the hand might evict it at once. */
#include "store/policy/parts/hand.h"

struct block {
    uint64_t occupied;
    _Atomic uint64_t recent;
};

POLICY_BLOCKS(struct block)
POLICY_OWN_STATE(slot_t)

static void clock_hit(struct policy *policy, slot_t slot)
{
    marks_set(&block_of(policy, slot)->recent, slot_bit(slot));
}

static void clock_unlocked_hit(struct policy *policy, slot_t slot)
{
    mark_unlocked(&block_of(policy, slot)->recent, slot_bit(slot));
}

static void clock_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    (void)hash;
    block_of(policy, slot)->occupied |= slot_bit(slot);
    clock_hit(policy, slot);
}

static void clock_removed(struct policy *policy, slot_t slot)
{
    block_of(policy, slot)->occupied &= ~slot_bit(slot);
    marks_clear(&block_of(policy, slot)->recent, slot_bit(slot));
}

static void clock_moved(struct policy *policy, slot_t from, slot_t to)
{
    block_of(policy, to)->occupied |= slot_bit(to);
    if (RELAXED_LOAD(block_of(policy, from)->recent) & slot_bit(from))
        clock_hit(policy, to);
    clock_removed(policy, from);
}

static slot_t clock_victim(struct policy *policy)
{
    slot_t *hand = own_state(policy), slot;

    for (;;) {
        uint64_t ahead = hand_ahead(hand, policy);
        struct block *block = block_of(policy, *hand);
        uint64_t stale = ahead & block->occupied & ~RELAXED_LOAD(block->recent);

        marks_clear(&block->recent, hand_passes(ahead, stale));
        if (hand_take(hand, stale, &slot))
            return slot;
    }
}

const struct policy_type policy_clock = {
    .block_size = sizeof(struct block),
    .inserted = clock_inserted,
    .hit = clock_hit,
    .unlocked_hit = clock_unlocked_hit,
    .removed = clock_removed,
    .moved = clock_moved,
    .victim = clock_victim,
};
