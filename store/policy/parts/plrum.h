/* PLRUm, after Karl McGuire's plru: one "recently used" bit for each slot, in blocks of 64.
 *
 * An insert or a hit sets the slot's bit. If that leaves no entry of the block with a clear bit,
 * all the others are cleared. A cursor takes the blocks in turn (see parts/block_cursor.h), and the
 * victim is the first entry of the block whose bit is clear.
 *
 * After a clearing, a key that was written a moment ago looks like one that has been idle for long.
 * So three more bits say in which of the latest three epochs the slot was used, and only an "old"
 * entry, which has none of them, is a victim. A key is therefore kept for two whole epochs after
 * its last use, and at least one of them is a fifth of a turnover (see parts/turnover.h).
 *
 * An epoch is cut short if it is "crowded": three quarters of the entries were used. Those may all
 * become old soon, so a new key starts the next epoch in order to outlast them. Two epochs in a row
 * are not cut short, or reads alone would make the remaining keys old.
 *
 * If a victim is needed and no entry is old, the earliest epoch is forgotten.
 *
 * Two policies include this code, so that each has it compiled for the size of its own blocks. Each
 * defines block_of(), and has a `struct state` at the start of its own state. */
#pragma once

#include "store/policy/parts/block_cursor.h"
#include "store/policy/parts/turnover.h"

#define EPOCHS 3
#define BLOCKS_AGED_AT_ONCE 256
#define COUNTED_SLOTS 17 /* shares no factor with the slots of a bucket */
#define STRIDE 24        /* old entries are a minority, so a longer one would pass several blocks */

struct block {
    uint64_t occupied;
    _Atomic uint64_t recent;
    _Atomic uint64_t used[EPOCHS]; /* the current epoch first */
};

struct state {
    struct block_cursor cursor;

    /* The cursor runs ahead of the victims, so that they can be prefetched. */
    unsigned taken;
    uint32_t stops[POLICY_MAX_PEEK];

    uint32_t entries;
    /* The entries that have been used in this epoch: the sum of these two, the second an estimate.
     */
    int32_t used;
    _Atomic int32_t used_unlocked;
    uint32_t unaged;  /* the blocks below this number have yet to begin the current epoch */
    bool was_crowded; /* the last epoch was cut short, and none was forgotten since */
    struct turnover turnover;
};

static inline struct block *block_of(const struct policy *policy, slot_t slot);
POLICY_OWN_STATE(struct state)

static uint64_t old_entries(const struct block *block)
{
    return block->occupied & ~(RELAXED_LOAD(block->used[0]) | RELAXED_LOAD(block->used[1]) |
                               RELAXED_LOAD(block->used[2]));
}

static bool was_used(const struct block *block, size_t epoch, slot_t slot)
{
    return RELAXED_LOAD(block->used[epoch]) & slot_bit(slot);
}

static bool is_aged(const struct state *state, slot_t slot)
{
    return slot / POLICY_BLOCK >= state->unaged;
}

/* Begins the current epoch in up to `count` more blocks. */
static void age_blocks(struct policy *policy, uint32_t count)
{
    struct state *state = own_state(policy);

    for (state->unaged = MIN(state->unaged, policy->block_count); state->unaged && count; count--) {
        struct block *block = block_of(policy, --state->unaged * POLICY_BLOCK);

        RELAXED_STORE(block->used[2], RELAXED_LOAD(block->used[1]));
        RELAXED_STORE(block->used[1], RELAXED_LOAD(block->used[0]));
        RELAXED_STORE(block->used[0], 0);
    }
    RELAXED_STORE(state->used_unlocked, 0);
}

static void begin_epoch(struct policy *policy, bool was_crowded)
{
    struct state *state = own_state(policy);

    state->was_crowded = was_crowded;
    state->unaged = policy->block_count;
    state->used = 0;
    turnover_restart(&state->turnover);
}

static bool is_crowded(const struct state *state)
{
    return (int64_t)state->used + RELAXED_LOAD(state->used_unlocked) >
           state->entries - state->entries / 4;
}

static inline void set_used(struct state *state, struct block *block, slot_t slot)
{
    state->used += !was_used(block, 0, slot) & is_aged(state, slot);
    marks_set(&block->used[0], slot_bit(slot));
}

static void set_recent(struct block *block, uint64_t bit)
{
    uint64_t recent = RELAXED_LOAD(block->recent) | bit;

    RELAXED_STORE(block->recent, block->occupied & ~recent ? recent : bit);
}

static void plrum_hit(struct policy *policy, slot_t slot)
{
    struct block *block = block_of(policy, slot);

    set_used(own_state(policy), block, slot);
    set_recent(block, slot_bit(slot));
}

/* Only a key's first hit in an epoch writes, and a block that fills is left for the cursor to
 * clear. A large shard counts a sample of those hits, since all threads share the count. */
static void plrum_unlocked_hit(struct policy *policy, slot_t slot)
{
    struct block *block = block_of(policy, slot);

    if (LIKELY(!mark_unlocked(&block->used[0], slot_bit(slot))))
        return;
    mark_unlocked(&block->recent, slot_bit(slot));
    if (policy->block_count <= BLOCKS_AGED_AT_ONCE)
        atomic_fetch_add(&own_state(policy)->used_unlocked, 1);
    else if (slot % COUNTED_SLOTS == 0)
        atomic_fetch_add(&own_state(policy)->used_unlocked, COUNTED_SLOTS);
}

/* The entry is old until plrum_written(), so those taken over from another policy go first. */
static void plrum_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct block *block = block_of(policy, slot);

    (void)hash;
    own_state(policy)->entries++;
    block->occupied |= slot_bit(slot);
    set_recent(block, slot_bit(slot));
}

static void plrum_written(struct policy *policy, slot_t slot, size_t tracked_bytes,
                          size_t shard_bytes)
{
    struct state *state = own_state(policy);

    if (!state->unaged) {
        if (turnover_add(&state->turnover, state->entries, tracked_bytes, shard_bytes))
            begin_epoch(policy, false);
        else if (!state->was_crowded && is_crowded(state))
            begin_epoch(policy, true);
    }
    if (state->unaged)
        age_blocks(policy, BLOCKS_AGED_AT_ONCE);
    set_used(state, block_of(policy, slot), slot);
}

static void plrum_leaving(struct policy *policy, slot_t slot, size_t bytes)
{
    turnover_remove(&own_state(policy)->turnover, bytes, was_used(block_of(policy, slot), 0, slot));
}

static inline void clear_slot(struct state *state, struct block *block, slot_t slot)
{
    state->used -= was_used(block, 0, slot) & is_aged(state, slot);
    block->occupied &= ~slot_bit(slot);
    marks_clear(&block->recent, slot_bit(slot));
#pragma GCC unroll 4
    for (size_t epoch = 0; epoch < EPOCHS; epoch++)
        marks_clear(&block->used[epoch], slot_bit(slot));
}

static void plrum_removed(struct policy *policy, slot_t slot)
{
    own_state(policy)->entries--;
    clear_slot(own_state(policy), block_of(policy, slot), slot);
}

static void plrum_moved(struct policy *policy, slot_t from, slot_t to)
{
    struct block *source = block_of(policy, from), *target = block_of(policy, to);
    struct state *state = own_state(policy);
    bool is_aged_twice = is_aged(state, from) && !is_aged(state, to);

    target->occupied |= slot_bit(to);
    if (RELAXED_LOAD(source->recent) & slot_bit(from))
        marks_set(&target->recent, slot_bit(to));
    for (size_t epoch = 0; epoch < EPOCHS; epoch++) {
        if (was_used(source, epoch, from))
            marks_set(&target->used[epoch && is_aged_twice ? epoch - 1 : epoch], slot_bit(to));
    }
    state->used += was_used(target, 0, to) & is_aged(state, to);
    clear_slot(state, source, from);
}

static int weigh(const struct policy *policy, uint32_t number, uint16_t lap)
{
    (void)lap;
    return block_weight(old_entries(block_of(policy, number * POLICY_BLOCK)));
}

static inline bool find_victim(const struct policy *policy, uint32_t number, slot_t *slot)
{
    if (number >= policy->block_count)
        return false;

    const struct block *block = block_of(policy, number * POLICY_BLOCK);
    uint64_t stale = old_entries(block) & ~RELAXED_LOAD(block->recent);

    if (stale)
        *slot = number * POLICY_BLOCK + lowest_bit(stale);
    return stale;
}

static bool plrum_peek_victim(const struct policy *policy, unsigned ahead, slot_t *slot)
{
    const struct state *state = (const struct state *)policy->own;

    return find_victim(policy, state->stops[(state->taken + ahead) % POLICY_MAX_PEEK], slot);
}

/* Makes old the entries that were last used in this epoch. */
static void forget_epoch(struct policy *policy, size_t epoch)
{
    for (uint32_t number = 0; number < policy->block_count; number++)
        RELAXED_STORE(block_of(policy, number * POLICY_BLOCK)->used[epoch], 0);
    if (!epoch)
        own_state(policy)->used = -RELAXED_LOAD(own_state(policy)->used_unlocked);
    own_state(policy)->was_crowded = false;
}

/* Returns the number of a block that has a victim. */
static uint32_t next_stop(struct policy *policy)
{
    struct state *state = own_state(policy);
    size_t epochs = EPOCHS;

    for (slot_t slot;;) {
        if (!block_cursor_advance(&state->cursor, policy, STRIDE, weigh)) {
            /* That lap has visited every block, so slices would not shorten this by much. */
            if (state->unaged)
                age_blocks(policy, policy->block_count);
            else
                forget_epoch(policy, --epochs);
        } else if (find_victim(policy, state->cursor.block, &slot)) {
            return state->cursor.block;
        } else {
            RELAXED_STORE(block_of(policy, state->cursor.block * POLICY_BLOCK)->recent, 0);
        }
    }
}

static slot_t plrum_victim(struct policy *policy)
{
    struct state *state = own_state(policy);
    uint32_t *stop = &state->stops[state->taken++ % POLICY_MAX_PEEK];
    slot_t slot = 0;
    bool found = find_victim(policy, *stop, &slot);

    *stop = next_stop(policy);
    if (!found)
        find_victim(policy, *stop, &slot);
    return slot;
}
