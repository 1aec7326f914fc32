/* CLOCK-Pro (Jiang, Chen and Zhang, USENIX ATC 2005): LIRS's idea, where a hit only sets a bit.
 *
 * A new key is cold and in its test period. The cold hand, at the head of the cold list, evicts an
 * entry whose bit is clear, and promotes to hot an entry that was used during its test period. The
 * hot hand, at the head of the hot list, demotes an entry whose bit is clear. The test hand is a
 * stamp: test periods that began before it are over. It advances with the hot hand, and when the
 * history outgrows the cache. A reuse within a test period enlarges the cold share, and a test
 * period that ends without one reduces it. */
#include "store/policy/parts/ranks.h"

#define MIN_COLD_PART 100
#define MIN_COLD 2U
/* Bounds a hand's sweep, which would stall the shard for a whole lap if every bit were set. */
#define MAX_STEPS 256

struct state {
    struct ranks ranks;
    uint32_t test_hand;
    uint32_t tests; /* test periods that are still running */
    uint32_t cold_share;
    bool full; /* has evicted since it was last empty */
};

POLICY_OWN_STATE(struct state)

static uint32_t cold_share(const struct state *state)
{
    uint32_t entries = ranks_entries(&state->ranks);

    return CLAMP(state->cold_share, MAX(entries / MIN_COLD_PART, MIN_COLD), entries / 2);
}

static bool is_running(const struct state *state, uint32_t stamp)
{
    return ranks_age(&state->ranks, stamp) < ranks_age(&state->ranks, state->test_hand);
}

static bool is_in_test(const struct state *state, const struct rank *rank)
{
    return rank->in_test && is_running(state, rank->stamp);
}

/* Ends the test periods that began before `stamp`. The history is unordered, so their number is
 * estimated by assuming that stamps are evenly distributed. */
static void advance_test_hand(struct state *state, uint32_t stamp)
{
    if (!is_running(state, stamp))
        return;

    uint64_t span = ranks_age(&state->ranks, state->test_hand);
    uint64_t passed = span - ranks_age(&state->ranks, stamp);
    uint32_t ended = (uint32_t)((state->tests * passed + span / 2) / span);

    state->test_hand = stamp;
    state->tests -= ended;
    state->cold_share -= MIN(ended, state->cold_share);
}

static void begin_test(struct state *state, struct policy *policy, slot_t slot)
{
    ranks_add(&state->ranks, policy, slot, IN_TEST);
    if (++state->tests > ranks_entries(&state->ranks) + state->ranks.cold.length)
        advance_test_hand(state, state->test_hand + 1);
}

static void run_hot_hand(struct state *state, struct policy *policy)
{
    for (size_t steps = 0;; steps++) {
        slot_t slot = state->ranks.hot.first;
        const struct rank *rank = rank_of(policy, slot);
        bool stays = rank->referenced && steps < MAX_STEPS;

        advance_test_hand(state, rank->stamp);
        ranks_requeue(&state->ranks, policy, slot, stays ? HOT : DEMOTED);
        if (!stays)
            return;
    }
}

static void pass_test(struct state *state, struct policy *policy, slot_t slot)
{
    struct ranks *ranks = &state->ranks;

    ranks_add(ranks, policy, slot, HOT);
    state->tests -= state->tests > 0;
    state->cold_share = cold_share(state) + 1;
    /* Demote up to two hot entries: one to offset this promotion, and one for the larger cold
     * share. */
    for (int i = 0; i < 2 && ranks->hot.length && ranks->cold.length < cold_share(state); i++)
        run_hot_hand(state, policy);
}

static void apply_hit(struct policy *policy, slot_t slot)
{
    rank_of(policy, slot)->referenced = true;
}

static struct state *flush_hits(struct policy *policy)
{
    hits_flush(&own_state(policy)->ranks.hits, policy, apply_hit);
    return own_state(policy);
}

static void clock_pro_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct state *state = flush_hits(policy);
    uint32_t stamp;

    if (ranks_recall(policy, hash, &stamp) && is_running(state, stamp))
        pass_test(state, policy, slot);
    else if (!state->full && state->ranks.cold.length >= cold_share(state))
        ranks_add(&state->ranks, policy, slot, HOT);
    else
        begin_test(state, policy, slot);
}

static void clock_pro_hit(struct policy *policy, slot_t slot)
{
    hits_add(&own_state(policy)->ranks.hits, policy, slot, apply_hit);
}

static void clock_pro_removed(struct policy *policy, slot_t slot)
{
    struct state *state = flush_hits(policy);

    ranks_remove(&state->ranks, policy, slot);
    if (!ranks_entries(&state->ranks))
        *state = (struct state){.ranks = state->ranks, .test_hand = state->ranks.now};
}

static void clock_pro_moved(struct policy *policy, slot_t from, slot_t to)
{
    ranks_move(&flush_hits(policy)->ranks, policy, from, to);
}

static slot_t clock_pro_victim(struct policy *policy)
{
    struct state *state = flush_hits(policy);

    state->full = true;
    for (size_t steps = 0;; steps++) {
        if (!state->ranks.cold.length)
            run_hot_hand(state, policy);

        slot_t slot = state->ranks.cold.first;
        const struct rank *rank = rank_of(policy, slot);

        if (!rank->referenced || steps == MAX_STEPS)
            return slot;
        ranks_remove(&state->ranks, policy, slot);
        if (is_in_test(state, rank))
            pass_test(state, policy, slot);
        else
            begin_test(state, policy, slot);
    }
}

static void clock_pro_evicting(struct policy *policy, slot_t slot, uint64_t hash)
{
    struct state *state = own_state(policy);
    const struct rank *rank = rank_of(policy, slot);

    if (is_in_test(state, rank))
        ranks_remember(&state->ranks, policy, hash, rank->stamp);
}

const struct policy_type policy_clock_pro = {
    .block_size = POLICY_BLOCK * sizeof(struct rank),
    .inserted = clock_pro_inserted,
    .hit = clock_pro_hit,
    .removed = clock_pro_removed,
    .moved = clock_pro_moved,
    .victim = clock_pro_victim,
    .evicting = clock_pro_evicting,
};
