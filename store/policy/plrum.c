/* PLRUm, after Karl McGuire's plru: one "recently used" bit for each slot, in blocks of 64.
 *
 * An insert or a hit sets the slot's bit. If that leaves no entry of the block with a clear bit,
 * all the others are cleared. A cursor takes the blocks in turn, and the victim is the first
 * entry of the block whose bit is clear.
 *
 * The original fills every slot, and treats all blocks alike. Here slots are dealt by hash and each
 * database has its own blocks, so the cursor weighs them:
 *
 * - It counts the entries that it passes and stops at about every 64th. Taking one victim from each
 *   block would let thin blocks drain while thick ones overflow.
 * - It passes over a block whose bits were cleared within the last few laps, since all of that has
 *   been used lately, and stops at every block that has gone uncleared for very long. Otherwise a
 *   busy database would lose keys as fast as a forgotten one. */
#include "store/bits.h"
#include "store/policy/policy.h"

/* In laps. A block that only sees inserts is cleared about every 70. */
#define FRESH_AGE 8
#define FORGOTTEN_AGE 96
/* Keeps the cursor from circling for long where entries are few. */
#define LEAST_WEIGHT 8

struct __attribute__((packed)) block {
    uint64_t occupied, recent;
    uint16_t cleared_in; /* the lap */
};

struct cursor {
    uint32_t block;
    uint32_t dither; /* varies the stride, lest it fall in step with the blocks */
    int to_pass;
    uint16_t lap;

    /* The cursor runs ahead of the victims, so that they can be prefetched. */
    unsigned taken;
    uint32_t stops[POLICY_FORESIGHT]; /* block numbers plus one, or zero */
};

static struct block *block_of(const struct policy *policy, slot_t slot)
{
    return (struct block *)policy->blocks + slot / POLICY_BLOCK;
}

static uint64_t bit_of(slot_t slot)
{
    return BIT(slot % POLICY_BLOCK);
}

static void clear_all_but(const struct policy *policy, struct block *block, uint64_t kept)
{
    block->recent = kept;
    block->cleared_in = ((const struct cursor *)policy->own)->lap;
}

static void plrum_hit(struct policy *policy, slot_t slot)
{
    struct block *block = block_of(policy, slot);

    block->recent |= bit_of(slot);
    if (block->recent == block->occupied)
        clear_all_but(policy, block, bit_of(slot));
}

static void plrum_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    (void)hash;
    block_of(policy, slot)->occupied |= bit_of(slot);
    plrum_hit(policy, slot);
}

static void plrum_removed(struct policy *policy, slot_t slot)
{
    struct block *block = block_of(policy, slot);

    block->occupied &= ~bit_of(slot);
    block->recent &= ~bit_of(slot);
}

static void plrum_moved(struct policy *policy, slot_t from, slot_t to)
{
    struct block *block = block_of(policy, to);

    block->occupied |= bit_of(to);
    block->cleared_in = block_of(policy, from)->cleared_in;
    if (block_of(policy, from)->recent & bit_of(from))
        block->recent |= bit_of(to);
    plrum_removed(policy, from);
}

static int weight(const struct block *block, uint16_t lap)
{
    uint16_t age = (uint16_t)(lap - block->cleared_in);

    if (!block->occupied || age < FRESH_AGE)
        return 0;
    if (age > FORGOTTEN_AGE)
        return POLICY_BLOCK;
    return MAX((int)count_bits(block->occupied), LEAST_WEIGHT);
}

static uint32_t advance(const struct policy *policy, struct cursor *cursor)
{
    const struct block *blocks = policy->blocks;

    cursor->dither = cursor->dither * 1664525 + 1013904223;
    cursor->to_pass += POLICY_BLOCK + (int)(cursor->dither >> 29);
    while (cursor->to_pass > 0) {
        if (++cursor->block >= policy->block_count) {
            cursor->block = 0;
            cursor->lap++;
        }
        cursor->to_pass -= weight(&blocks[cursor->block], cursor->lap);
    }
    return cursor->block;
}

static bool plrum_foresee(const struct policy *policy, unsigned ahead, slot_t *slot)
{
    const struct cursor *cursor = (const struct cursor *)policy->own;
    uint32_t number = cursor->stops[(cursor->taken + ahead) % POLICY_FORESIGHT] - 1;

    if (number >= policy->block_count)
        return false;

    const struct block *block = (const struct block *)policy->blocks + number;
    uint64_t stale = block->occupied & ~block->recent;

    *slot = number * POLICY_BLOCK + (stale ? lowest_bit(stale) : 0);
    return stale;
}

static slot_t plrum_victim(struct policy *policy)
{
    struct cursor *cursor = (struct cursor *)policy->own;

    for (;;) {
        uint32_t *stop = &cursor->stops[cursor->taken % POLICY_FORESIGHT];
        slot_t slot = 0;
        bool found = plrum_foresee(policy, 0, &slot);

        /* A removal may have taken the block's last clear bit. */
        if (!found && *stop - 1 < policy->block_count)
            clear_all_but(policy, block_of(policy, slot), 0);
        *stop = advance(policy, cursor) + 1;
        cursor->taken++;
        if (found)
            return slot;
    }
}

const struct policy_type policy_plrum = {
    .name = "plrum",
    .block_size = sizeof(struct block),
    .inserted = plrum_inserted,
    .hit = plrum_hit,
    .removed = plrum_removed,
    .moved = plrum_moved,
    .victim = plrum_victim,
    .foresee = plrum_foresee,
};
