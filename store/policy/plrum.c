/* PLRUm, after Karl McGuire's plru: one "recently used" bit for each slot, in blocks of 64.
 *
 * An insert or a hit sets the slot's bit. If that leaves no entry of the block with a clear bit,
 * all the others are cleared. A cursor takes the blocks in turn (see parts/block_cursor.h), and the
 * victim is the first entry of the block whose bit is clear. */
#include "store/policy/parts/block_cursor.h"

struct __attribute__((packed)) block {
    uint64_t occupied, recent;
    uint16_t cleared_in; /* the cursor's lap when `recent` was last cleared */
};

struct cursor {
    struct block_cursor cursor;

    /* The cursor runs ahead of the victims, so that they can be prefetched. */
    unsigned taken;
    uint32_t stops[POLICY_MAX_PEEK]; /* block numbers plus one, or zero */
};

static struct block *block_of(const struct policy *policy, slot_t slot)
{
    return (struct block *)policy->blocks + slot / POLICY_BLOCK;
}

static void clear_all_but(const struct policy *policy, struct block *block, uint64_t kept)
{
    block->recent = kept;
    block->cleared_in = ((const struct cursor *)policy->own)->cursor.lap;
}

static void plrum_hit(struct policy *policy, slot_t slot)
{
    struct block *block = block_of(policy, slot);

    block->recent |= slot_bit(slot);
    if (block->recent == block->occupied)
        clear_all_but(policy, block, slot_bit(slot));
}

static void plrum_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    (void)hash;
    block_of(policy, slot)->occupied |= slot_bit(slot);
    plrum_hit(policy, slot);
}

static void plrum_removed(struct policy *policy, slot_t slot)
{
    struct block *block = block_of(policy, slot);

    block->occupied &= ~slot_bit(slot);
    block->recent &= ~slot_bit(slot);
}

static void plrum_moved(struct policy *policy, slot_t from, slot_t to)
{
    struct block *block = block_of(policy, to);

    block->occupied |= slot_bit(to);
    block->cleared_in = block_of(policy, from)->cleared_in;
    if (block_of(policy, from)->recent & slot_bit(from))
        block->recent |= slot_bit(to);
    plrum_removed(policy, from);
}

static int weigh(const struct policy *policy, uint32_t number, uint16_t lap)
{
    const struct block *block = (const struct block *)policy->blocks + number;

    return block_weight(block->occupied, (uint16_t)(lap - block->cleared_in));
}

static bool plrum_peek_victim(const struct policy *policy, unsigned ahead, slot_t *slot)
{
    const struct cursor *cursor = (const struct cursor *)policy->own;
    uint32_t number = cursor->stops[(cursor->taken + ahead) % POLICY_MAX_PEEK] - 1;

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
        uint32_t *stop = &cursor->stops[cursor->taken % POLICY_MAX_PEEK];
        slot_t slot = 0;
        bool found = plrum_peek_victim(policy, 0, &slot);

        /* A removal may have left every entry of the block marked as recent, so clear the marks. */
        if (!found && *stop - 1 < policy->block_count)
            clear_all_but(policy, block_of(policy, slot), 0);
        *stop = block_cursor_advance(&cursor->cursor, policy, weigh) + 1;
        cursor->taken++;
        if (found)
            return slot;
    }
}

const struct policy_type policy_plrum = {
    .block_size = sizeof(struct block),
    .inserted = plrum_inserted,
    .hit = plrum_hit,
    .removed = plrum_removed,
    .moved = plrum_moved,
    .victim = plrum_victim,
    .peek_victim = plrum_peek_victim,
};
