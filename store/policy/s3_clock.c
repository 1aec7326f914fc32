/* S3-CLOCK, after S3-FIFO (Yang and others, SOSP 2023), in two bytes a slot.
 *
 * A new key waits in a queue of a tenth of the entries. Two hits there promote it to the main area;
 * otherwise it is evicted and its fingerprint kept in the ghost. A key found in the ghost goes
 * straight to main. Main has a two-bit counter for each slot, entered at 0, raised by hits, and
 * lowered by a hand that evicts at 0.
 *
 * The ghost (see parts/eviction_history.h) takes 0.6 fingerprints for every entry in each epoch. */
#include "store/policy/parts/eviction_history.h"
#include "store/policy/parts/generations.h"
#include "store/policy/parts/hand.h"

#define QUEUE_PART 10
#define QUEUE_GENERATIONS 6
#define FILTER_WORDS 4

/* When a cache first fills, every entry is in the queue. Promoting them all in one eviction would
 * stall the shard. */
#define MAX_PROMOTIONS 1024

struct block {
    struct labels queue_labels;
    uint64_t main;
    uint64_t ones, twos; /* the low and high bits of the counters */
    uint64_t ghost[HISTORY_WORDS(FILTER_WORDS)];
};

_Static_assert(sizeof(struct block) == 2 * CACHE_LINE, "a line for the slots, one for the ghost");

struct state {
    struct generations queue;
    uint32_t in_main;
    slot_t hand;
    struct history ghost;
};

POLICY_BLOCKS(struct block)
POLICY_OWN_STATE(struct state)

static uint32_t entries(const struct state *state)
{
    return state->queue.members + state->in_main;
}

static uint64_t *ghost_words(struct policy *policy, uint64_t hash)
{
    return block_of(policy, history_slot(policy, hash))->ghost;
}

static void s3_evicting(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct state *state = own_state(policy);

    if (!(block_of(policy, slot)->main & slot_bit(slot)))
        history_add(&state->ghost, ghost_words(policy, hash), FILTER_WORDS, hash,
                    (uint64_t)entries(state) * 6 / 10);
}

static void enter_main(struct policy *policy, slot_t slot)
{
    block_of(policy, slot)->main |= slot_bit(slot);
    own_state(policy)->in_main++;
}

static void s3_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct state *state = own_state(policy);
    uint32_t length = MAX(state->queue.members, entries(state) / QUEUE_PART);

    if (history_has(&state->ghost, ghost_words(policy, hash), FILTER_WORDS, hash))
        enter_main(policy, slot);
    else
        generations_join(&state->queue, policy, slot, length / QUEUE_GENERATIONS);
}

static void s3_hit(struct policy *policy, slot_t slot)
{
    struct block *block = block_of(policy, slot);
    uint64_t raised = slot_bit(slot) & ~(block->ones & block->twos);

    block->twos |= block->ones & raised;
    block->ones ^= raised;
}

static void clear_slot(struct block *block, slot_t slot)
{
    block->main &= ~slot_bit(slot);
    block->ones &= ~slot_bit(slot);
    block->twos &= ~slot_bit(slot);
}

static void s3_removed(struct policy *policy, slot_t slot)
{
    struct state *state = own_state(policy);
    struct block *block = block_of(policy, slot);

    if (block->main & slot_bit(slot))
        state->in_main--;
    else
        generations_leave(&state->queue, policy, slot);
    clear_slot(block, slot);
}

static void s3_moved(struct policy *policy, slot_t from, slot_t to)
{
    struct block *source = block_of(policy, from), *target = block_of(policy, to);

    generations_move(policy, from, to);
    target->main |= source->main & slot_bit(from) ? slot_bit(to) : 0;
    target->ones |= source->ones & slot_bit(from) ? slot_bit(to) : 0;
    target->twos |= source->twos & slot_bit(from) ? slot_bit(to) : 0;
    clear_slot(source, from);
}

static slot_t sweep_main(struct policy *policy)
{
    slot_t *hand = &own_state(policy)->hand, slot;

    for (;;) {
        uint64_t ahead = hand_ahead(hand, policy);
        struct block *block = block_of(policy, *hand);
        uint64_t at_zero = ahead & block->main & ~(block->ones | block->twos);
        uint64_t lowered = hand_passes(ahead, at_zero) & block->main;

        block->ones ^= lowered;
        block->twos &= ~(block->ones & lowered);
        if (hand_take(hand, at_zero, &slot))
            return slot;
    }
}

static slot_t s3_victim(struct policy *policy)
{
    struct state *state = own_state(policy);

    for (size_t promoted = 0; promoted < MAX_PROMOTIONS; promoted++) {
        if ((uint64_t)state->queue.members * QUEUE_PART < entries(state))
            break;

        slot_t slot = generations_oldest(&state->queue, policy);

        if (!(block_of(policy, slot)->twos & slot_bit(slot)))
            return slot;
        s3_removed(policy, slot);
        enter_main(policy, slot);
    }
    return sweep_main(policy);
}

const struct policy_type policy_s3_clock = {
    .block_size = sizeof(struct block),
    .inserted = s3_inserted,
    .hit = s3_hit,
    .removed = s3_removed,
    .moved = s3_moved,
    .victim = s3_victim,
    .evicting = s3_evicting,
};
