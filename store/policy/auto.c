/* PLRUm behind a window, in which new keys can be made to show their worth.
 *
 * The forecast decides whether they must (see store/forecast/admission.h), and publishes that as
 * `window_part`. If it is 0, every key is admitted at once, and this policy is plrum. Otherwise new
 * keys wait in a FIFO window, which has one in `window_part` of the entries:
 *
 *     new key --> window --(used there)--> PLRUm --> evicted
 *                   |                        ^
 *                   +--> evicted, history ---+ (written again)
 *
 * Entries that are much smaller than the others do not wait.
 *
 * A waiting entry is not one of PLRUm's, but a hit marks its slot all the same. So hits are PLRUm's
 * own code, and need no lock. */
#include "store/policy/parts/eviction_history.h"
#include "store/policy/parts/generations.h"
#include "store/policy/parts/plrum.h"

#define WINDOW_GENERATIONS 4
#define FILTER_WORDS 3
#define HISTORY_PART 3      /* an epoch of the history takes a key for so many entries */
#define MAX_ADMISSIONS 1024 /* in the search for one victim, so that the shard does not stall */

struct auto_block {
    struct labels window_labels;
    struct block main;
    uint64_t history[HISTORY_WORDS(FILTER_WORDS)];
};

_Static_assert(sizeof(struct auto_block) == 2 * CACHE_LINE, "16 bits for each slot");

struct auto_state {
    struct state main;
    struct generations window;
    struct history history;
    size_t tracked_bytes, shard_bytes; /* as of the last write */
};

static struct auto_state *auto_state(struct policy *policy)
{
    _Static_assert(sizeof(struct auto_state) <= sizeof policy->own, "the state does not fit");
    return (void *)policy->own;
}

static struct auto_block *auto_block(const struct policy *policy, slot_t slot)
{
    return (struct auto_block *)policy->blocks + slot / POLICY_BLOCK;
}

static inline struct block *block_of(const struct policy *policy, slot_t slot)
{
    return &auto_block(policy, slot)->main;
}

static uint64_t *history_words(const struct policy *policy, uint64_t hash)
{
    return auto_block(policy, history_slot(policy, hash))->history;
}

static bool is_waiting(const struct policy *policy, slot_t slot)
{
    return labelled_slots(&auto_block(policy, slot)->window_labels) & slot_bit(slot);
}

bool policy_is_waiting(const struct policy *policy, slot_t slot)
{
    return policy->type == &policy_auto && is_waiting(policy, slot);
}

/* The number of entries that should wait, or 0 if keys are admitted at once. Those that are being
 * taken over from another policy always are. */
static uint32_t window_size(struct policy *policy)
{
    const struct auto_state *state = auto_state(policy);
    unsigned part = policy_has_window(policy) ? RELAXED_LOAD(*policy->window_part) : 0;

    return part ? (state->main.entries + state->window.members) / part + 1 : 0;
}

static void admit(struct policy *policy, slot_t slot)
{
    struct auto_state *state = auto_state(policy);

    generations_leave(&state->window, policy, slot);
    plrum_inserted(policy, slot, 0);
    plrum_written(policy, slot, state->tracked_bytes, state->shard_bytes);
    admitted_add(&policy->admitted, slot);
}

static void auto_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct auto_state *state = auto_state(policy);
    uint32_t size = window_size(policy);

    /* While nothing is evicted, the window overflows instead. So does one that has been closed. */
    for (int left = 2; left && state->window.members > 2 * size; left--)
        admit(policy, generations_oldest(&state->window, policy));
    if (!size) {
        plrum_inserted(policy, slot, hash);
    } else if (history_has(&state->history, history_words(policy, hash), FILTER_WORDS, hash)) {
        plrum_inserted(policy, slot, hash);
        admitted_add(&policy->admitted, slot);
    } else {
        generations_join(&state->window, policy, slot, size / WINDOW_GENERATIONS);
    }
}

static void auto_written(struct policy *policy, slot_t slot, size_t tracked_bytes,
                         size_t shard_bytes)
{
    auto_state(policy)->tracked_bytes = tracked_bytes;
    auto_state(policy)->shard_bytes = shard_bytes;
    if (!is_waiting(policy, slot))
        plrum_written(policy, slot, tracked_bytes, shard_bytes);
}

/* A small entry needs few hits to pay for its room. */
void policy_weigh(struct policy *policy, slot_t slot, size_t bytes)
{
    const struct auto_state *state = auto_state(policy);
    size_t entries = state->main.entries + state->window.members;

    if (is_waiting(policy, slot) && bytes * POLICY_SMALL_PART < state->tracked_bytes / entries)
        admit(policy, slot);
}

static void auto_leaving(struct policy *policy, slot_t slot, size_t bytes)
{
    if (!is_waiting(policy, slot))
        plrum_leaving(policy, slot, bytes);
}

static void auto_removed(struct policy *policy, slot_t slot)
{
    if (is_waiting(policy, slot)) {
        generations_leave(&auto_state(policy)->window, policy, slot);
        clear_slot(own_state(policy), block_of(policy, slot), slot);
    } else {
        plrum_removed(policy, slot);
    }
}

static void auto_moved(struct policy *policy, slot_t from, slot_t to)
{
    plrum_moved(policy, from, to);
    if (is_waiting(policy, from)) {
        generations_move(policy, from, to);
        block_of(policy, to)->occupied &= ~slot_bit(to);
    }
}

static void auto_evicting(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct auto_state *state = auto_state(policy);

    if (is_waiting(policy, slot))
        history_add(&state->history, history_words(policy, hash), FILTER_WORDS, hash,
                    state->main.entries / HISTORY_PART);
}

static bool is_proven(const struct policy *policy, slot_t slot)
{
    const struct block *block = block_of(policy, slot);

    return was_used(block, 0, slot) || was_used(block, 1, slot) || was_used(block, 2, slot);
}

static slot_t auto_victim(struct policy *policy)
{
    struct auto_state *state = auto_state(policy);
    uint32_t size = window_size(policy);

    /* PLRUm must have more entries than can be protected, or else all that there are. */
    for (size_t admissions = 0; state->window.members && admissions < MAX_ADMISSIONS;
         admissions++) {
        bool is_full = size && state->window.members >= size;

        if (!is_full && state->main.entries > POLICY_MAX_PROTECTED)
            break;

        slot_t slot = generations_oldest(&state->window, policy);

        if (is_full && !is_proven(policy, slot))
            return slot;
        admit(policy, slot);
    }
    return plrum_victim(policy);
}

const struct policy_type policy_auto = {
    .block_size = sizeof(struct auto_block),
    .inserted = auto_inserted,
    .written = auto_written,
    .hit = plrum_hit,
    .unlocked_hit = plrum_unlocked_hit,
    .leaving = auto_leaving,
    .removed = auto_removed,
    .moved = auto_moved,
    .victim = auto_victim,
    .evicting = auto_evicting,
    .peek_victim = plrum_peek_victim,
};
