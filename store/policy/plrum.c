/* PLRUm, after Karl McGuire's plru: one "recently used" bit for each slot, in blocks of 64.
 *
 * An insert or a hit sets the slot's bit. If that leaves no entry of the block with a clear bit,
 * all the others are cleared. A cursor takes the blocks in turn, and the victim is the first
 * entry of the block whose bit is clear.
 *
 * The original fills every slot. Here slots are dealt by hash, and taking one victim from each
 * block would let thin blocks drain while thick ones overflow. So the cursor counts the entries
 * that it passes and stops at about every 64th, which gives each entry the same odds. */
#include "store/bits.h"
#include "store/policy/policy.h"

/* Keeps the cursor from circling for long where entries are few. */
#define LEAST_WEIGHT 8

struct block {
    uint64_t occupied, recent;
};

struct cursor {
    uint32_t block;
    uint32_t dither; /* varies the stride, lest it fall in step with the blocks */
    int to_pass;
};

static struct block *block_of(const struct policy *policy, slot_t slot)
{
    return (struct block *)policy->blocks + slot / POLICY_BLOCK;
}

static uint64_t bit_of(slot_t slot)
{
    return BIT(slot % POLICY_BLOCK);
}

static void plrum_hit(struct policy *policy, slot_t slot)
{
    struct block *block = block_of(policy, slot);

    block->recent |= bit_of(slot);
    if (block->recent == block->occupied)
        block->recent = bit_of(slot);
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
    if (block_of(policy, from)->recent & bit_of(from))
        block->recent |= bit_of(to);
    plrum_removed(policy, from);
}

static struct block *advance(const struct policy *policy, struct cursor *cursor)
{
    struct block *blocks = policy->blocks;

    cursor->dither = cursor->dither * 1664525 + 1013904223;
    cursor->to_pass += POLICY_BLOCK + (int)(cursor->dither >> 29);
    while (cursor->to_pass > 0) {
        if (++cursor->block >= policy->block_count)
            cursor->block = 0;

        int entries = (int)count_bits(blocks[cursor->block].occupied);

        cursor->to_pass -= entries ? MAX(entries, LEAST_WEIGHT) : 0;
    }
    return &blocks[cursor->block];
}

static slot_t plrum_victim(struct policy *policy)
{
    struct cursor *cursor = (struct cursor *)policy->own;

    for (;;) {
        struct block *block = advance(policy, cursor);
        uint64_t stale = block->occupied & ~block->recent;

        if (stale)
            return cursor->block * POLICY_BLOCK + lowest_bit(stale);
        block->recent = 0; /* a removal took the last clear bit */
    }
}

static size_t plrum_foresee(const struct policy *policy, slot_t *slots, size_t most)
{
    struct cursor cursor = *(const struct cursor *)policy->own;
    size_t count = 0;

    while (most--) {
        const struct block *block = advance(policy, &cursor);
        uint64_t stale = block->occupied & ~block->recent;

        if (stale)
            slots[count++] = cursor.block * POLICY_BLOCK + lowest_bit(stale);
    }
    return count;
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
