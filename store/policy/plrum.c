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

/* A block that the cursor has chosen for a later victim. */
struct stop {
    uint32_t number_plus_one; /* 0 until the cursor has first chosen one */
    uint16_t cleared_in;      /* the block's, when it was chosen */
};

struct cursor {
    struct block_cursor cursor;

    /* The cursor runs ahead of the victims, so that they can be prefetched. */
    unsigned taken;
    struct stop stops[POLICY_MAX_PEEK];
};

POLICY_OWN_STATE(struct cursor)

static struct block *block_of(const struct policy *policy, slot_t slot)
{
    return (struct block *)policy->blocks + slot / POLICY_BLOCK;
}

static void clear_all_but(struct policy *policy, struct block *block, uint64_t kept)
{
    block->recent = kept;
    block->cleared_in = own_state(policy)->cursor.lap;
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

/* Returns the block of a stop, or NULL if it is gone, or has been cleared since it was chosen. The
 * entries of such a block have had no time to set their bits again, even those in constant use. */
static struct block *block_at(const struct policy *policy, struct stop stop)
{
    uint32_t number = stop.number_plus_one - 1;

    if (number >= policy->block_count)
        return NULL;

    struct block *block = (struct block *)policy->blocks + number;

    return block->cleared_in == stop.cleared_in ? block : NULL;
}

static bool plrum_peek_victim(const struct policy *policy, unsigned ahead, slot_t *slot)
{
    const struct cursor *cursor = (const struct cursor *)policy->own;
    struct stop stop = cursor->stops[(cursor->taken + ahead) % POLICY_MAX_PEEK];
    const struct block *block = block_at(policy, stop);
    uint64_t stale = block ? block->occupied & ~block->recent : 0;

    if (stale)
        *slot = (stop.number_plus_one - 1) * POLICY_BLOCK + lowest_bit(stale);
    return stale;
}

static struct stop next_stop(struct policy *policy)
{
    uint32_t number = block_cursor_advance(&own_state(policy)->cursor, policy, weigh);

    return (struct stop){number + 1, block_of(policy, number * POLICY_BLOCK)->cleared_in};
}

static slot_t plrum_victim(struct policy *policy)
{
    struct cursor *cursor = own_state(policy);

    for (;;) {
        struct stop *stop = &cursor->stops[cursor->taken % POLICY_MAX_PEEK];
        struct block *block = block_at(policy, *stop);
        slot_t slot = 0;
        bool found = plrum_peek_victim(policy, 0, &slot);

        /* A removal may have left every entry of the block marked as recent, so clear the marks. */
        if (block && !found)
            clear_all_but(policy, block, 0);
        *stop = next_stop(policy);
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
