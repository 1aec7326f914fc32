/* Bit-PLRU, after the Rust crate plru: PLRUm's bits as atomic words. A hit only sets its bit. A
 * block is cleared when the cursor (see parts/block_cursor.h) comes for a victim and finds every
 * bit set.
 *
 * Any number of threads may call this policy with no lock, so long as the blocks stay in place. A
 * thread claims a victim by setting its bit, so two get the same victim only if the block is
 * cleared in between. The bits publish no other memory, so every access is relaxed. */
#include <stdatomic.h>

#include "store/policy/parts/block_cursor.h"

#define RELAXED memory_order_relaxed
/* Ages are in laps of the cursor. A block that only sees inserts is cleared about every 70 laps. */
#define FRESH_AGE 8
#define IDLE_AGE 96

struct block {
    _Atomic uint64_t occupied, recent;
    _Atomic uint16_t cleared_in; /* the cursor's lap when `recent` was last cleared */
};

POLICY_BLOCKS(struct block)
POLICY_OWN_STATE(_Atomic struct block_cursor)

static bool is_recent(const struct policy *policy, slot_t slot)
{
    return atomic_load_explicit(&block_of(policy, slot)->recent, RELAXED) & slot_bit(slot);
}

static void bplru_hit(struct policy *policy, slot_t slot)
{
    mark_unlocked(&block_of(policy, slot)->recent, slot_bit(slot));
}

static void bplru_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    (void)hash;
    bplru_hit(policy, slot);
    atomic_fetch_or_explicit(&block_of(policy, slot)->occupied, slot_bit(slot), RELAXED);
}

/* The recent bit of a free slot means nothing. */
static void bplru_removed(struct policy *policy, slot_t slot)
{
    atomic_fetch_and_explicit(&block_of(policy, slot)->occupied, ~slot_bit(slot), RELAXED);
}

static void bplru_moved(struct policy *policy, slot_t from, slot_t to)
{
    struct block *block = block_of(policy, to);
    uint16_t cleared_in = atomic_load_explicit(&block_of(policy, from)->cleared_in, RELAXED);

    bplru_inserted(policy, to, 0);
    if (!is_recent(policy, from))
        atomic_fetch_and_explicit(&block->recent, ~slot_bit(to), RELAXED);
    atomic_store_explicit(&block->cleared_in, cleared_in, RELAXED);
    bplru_removed(policy, from);
}

/* The cursor passes over a block that was just cleared, since all its entries were used recently,
 * and stops at every block that has not been cleared for very long. Otherwise a busy database would
 * lose keys as fast as an idle one. */
static int weigh(const struct policy *policy, uint32_t number, uint16_t lap)
{
    struct block *block = block_of(policy, number * POLICY_BLOCK);
    uint64_t occupied = atomic_load_explicit(&block->occupied, RELAXED);
    uint16_t age = (uint16_t)(lap - atomic_load_explicit(&block->cleared_in, RELAXED));

    if (!occupied || age < FRESH_AGE)
        return 0;
    return age > IDLE_AGE ? POLICY_BLOCK : block_weight(occupied);
}

static struct block_cursor next_stop(struct policy *policy)
{
    _Atomic struct block_cursor *shared = own_state(policy);
    struct block_cursor seen = atomic_load_explicit(shared, RELAXED), next;

    do {
        next = seen;
        while (!block_cursor_advance(&next, policy, POLICY_BLOCK, weigh))
            continue;
    } while (!atomic_compare_exchange_weak_explicit(shared, &seen, next, RELAXED, RELAXED));
    return next;
}

static slot_t bplru_victim(struct policy *policy)
{
    for (;;) {
        struct block_cursor stop = next_stop(policy);
        struct block *block = block_of(policy, stop.block * POLICY_BLOCK);
        uint64_t stale = atomic_load_explicit(&block->occupied, RELAXED) &
                         ~atomic_load_explicit(&block->recent, RELAXED);

        FOR_EACH_BIT (bit, stale) {
            if (!(atomic_fetch_or_explicit(&block->recent, BIT(bit), RELAXED) & BIT(bit)))
                return stop.block * POLICY_BLOCK + (slot_t)bit;
        }
        atomic_store_explicit(&block->recent, 0, RELAXED);
        atomic_store_explicit(&block->cleared_in, stop.lap, RELAXED);
    }
}

const struct policy_type policy_bplru = {
    .block_size = sizeof(struct block),
    .inserted = bplru_inserted,
    .hit = bplru_hit,
    .unlocked_hit = bplru_hit,
    .removed = bplru_removed,
    .moved = bplru_moved,
    .victim = bplru_victim,
};
