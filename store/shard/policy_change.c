#include "store/shard/policy_change.h"

#include "store/shard/unlocked.h"
#include "store/shard/walk.h"

#define MAX_TRIM (256 * KIB) /* the most state of the old policy that one step unmaps */

/* The filter. */

static struct shard *shard_of(struct policy *policy)
{
    return CONTAINER_OF(policy, struct shard, policy);
}

static struct policy_change *change_of(struct policy *policy)
{
    return &shard_of(policy)->policy_change;
}

static bool has_block(const struct policy *policy, slot_t slot)
{
    return slot / POLICY_BLOCK < policy->block_count;
}

static void filter_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    if (has_block(policy, slot)) {
        change_of(policy)->type->inserted(policy, slot, hash);
        change_of(policy)->entries++;
    }
}

static void filter_written(struct policy *policy, slot_t slot, size_t tracked_bytes,
                           size_t shard_bytes)
{
    if (has_block(policy, slot) && change_of(policy)->type->written)
        change_of(policy)->type->written(policy, slot, tracked_bytes, shard_bytes);
}

static void filter_leaving(struct policy *policy, slot_t slot, size_t bytes)
{
    if (has_block(policy, slot) && change_of(policy)->type->leaving)
        change_of(policy)->type->leaving(policy, slot, bytes);
}

static void filter_hit(struct policy *policy, slot_t slot)
{
    if (has_block(policy, slot))
        change_of(policy)->type->hit(policy, slot);
}

static void filter_removed(struct policy *policy, slot_t slot)
{
    struct policy_change *change = change_of(policy);

    if (has_block(policy, slot)) {
        change->type->removed(policy, slot);
        change->entries--;
    } else {
        /* The hand moves in order only past a protected entry. Victims from neighbouring slots
         * would all be of one database. */
        change->hand = (slot_t)next_random(&change->random);
        change->offers = 0;
    }
}

static void filter_moved(struct policy *policy, slot_t from, slot_t to)
{
    if (has_block(policy, from) && has_block(policy, to)) {
        change_of(policy)->type->moved(policy, from, to);
    } else {
        filter_removed(policy, from);
        filter_inserted(policy, to, 0);
    }
}

static void filter_evicting(struct policy *policy, slot_t slot, uint64_t hash)
{
    if (has_block(policy, slot) && change_of(policy)->type->evicting)
        change_of(policy)->type->evicting(policy, slot, hash);
}

/* How many slots from `slot` on are known to hold no evictable entry. The earliest deadlines show
 * where no key has a deadline, or only NEVER. */
static slot_t slots_to_skip(const struct shard *shard, slot_t slot, bool needs_deadline)
{
    const struct index *index = &shard->index;
    const struct segment *segment = slot_segment(index, slot);

    if (!segment->count || (needs_deadline && segment->earliest == NEVER))
        return SEGMENT_SLOTS - slot % SEGMENT_SLOTS;
    if (needs_deadline && *slot_earliest(index, slot) == NEVER)
        return GROUP_SLOTS - slot % GROUP_SLOTS;
    return !slot_bucket(index, slot)->tags[slot % BUCKET_SLOTS] ||
           !shard_tracks_ref(shard, *slot_ref(index, slot));
}

/* The next evictable entry from the hand on, among the slots that have no blocks. There must be
 * one. The hand counts from the first of those slots. */
static slot_t next_without_block(struct shard *shard)
{
    slot_t first = shard->policy.block_count * POLICY_BLOCK;
    slot_t count = shard->index.count * SEGMENT_SLOTS - first;
    slot_t *hand = &shard->policy_change.hand;
    /* The search includes deadlines of NEVER once it has offered more entries than can be
     * protected, or has gone round in vain. */
    bool needs_deadline =
        shard->scope == EVICT_EXPIRING && shard->policy_change.offers++ <= POLICY_MAX_PROTECTED;

    for (uint64_t passed = 0;;) {
        slot_t slot = first + (*hand %= count);
        slot_t skipped = slots_to_skip(shard, slot, needs_deadline && passed < count);

        *hand += MAX(skipped, 1U);
        passed += skipped;
        if (!skipped)
            return slot;
    }
}

static slot_t filter_victim(struct policy *policy)
{
    struct policy_change *change = change_of(policy);

    if (next_random(&change->random) % shard_candidates(shard_of(policy)) < change->entries)
        return change->type->victim(policy);
    return next_without_block(shard_of(policy));
}

/* The steps. */

/* The entries that may be evicted, in live and flushed tables alike. */
static size_t count_candidates(const struct shard *shard)
{
    size_t count = 0;

    for (size_t i = 0; shard->scope != EVICT_NONE && i < SHARD_TABLES; i++) {
        const struct table *table = &shard->table_space[i];

        count += shard->scope == EVICT_ANY ? table->keys : table->expiring;
    }
    return count;
}

static size_t state_bytes(const struct shard *shard, size_t segments)
{
    return segments * SEGMENT_BLOCKS * shard->policy.type->block_size;
}

static uint32_t segments_given(const struct shard *shard)
{
    return shard->policy.block_count / SEGMENT_BLOCKS;
}

static void finish(struct shard *shard)
{
    INVARIANT(shard->policy_change.entries == shard_candidates(shard));
    shard->policy.type = shard->policy_change.type;
    shard->policy_change.type = NULL;
}

void shard_set_policy(struct shard *shard, const struct policy_type *type, enum store_scope scope)
{
    shard_begin_layout_change(shard);
    shard->policy_change = (struct policy_change){
        .type = type,
        .filter = {.block_size = type->block_size,
                   .inserted = filter_inserted,
                   .written = filter_written,
                   .hit = filter_hit,
                   .leaving = filter_leaving,
                   .removed = filter_removed,
                   .moved = filter_moved,
                   .victim = filter_victim,
                   .evicting = filter_evicting},
        .random = shard->policy_change.random,
    };
    shard->policy = (struct policy){
        .type = &shard->policy_change.filter,
        .blocks = shard->policy_state.data,
        .tuning = shard->policy.tuning,
        .window_part = shard->policy.window_part,
    };
    shard->scope = scope;
    RELAXED_STORE(shard->candidates, (uint32_t)count_candidates(shard));
    if (!shard->index.count && !shard->policy_state.bytes)
        finish(shard);
}

size_t shard_policy_change_cost(const struct shard *shard)
{
    size_t segments = MIN(segments_given(shard) + 1, shard->index.count);

    return region_cost(&shard->policy_state, state_bytes(shard, segments));
}

static bool give_segment(struct shard *shard, struct reservation *reservation)
{
    uint32_t number = segments_given(shard);
    struct region *state = &shard->policy_state;

    if (!region_resize(state, MAX(state->bytes, state_bytes(shard, number + 1)), reservation))
        return false;
    memset((char *)state->data + state_bytes(shard, number), 0, state_bytes(shard, 1));
    shard->policy.blocks = state->data;
    shard->policy.block_count += SEGMENT_BLOCKS;
    if (!index_segment(&shard->index, number)->buckets)
        return true;
    for (struct walk walk = walk_buckets(shard, number, 0, SEGMENT_BUCKETS);
         walk_next_slot(&walk);) {
        /* Pass 0 as the hash: reading every key to hash it would take ten times as long. */
        if (shard_tracks_ref(shard, walk.location.ref))
            filter_inserted(&shard->policy, walk.location.slot, 0);
    }
    return true;
}

bool shard_continue_policy_change(struct shard *shard, struct reservation *reservation)
{
    struct region *state = &shard->policy_state;
    size_t needed = state_bytes(shard, shard->index.count);
    size_t excess = state->bytes - MIN(state->bytes, needed);

    shard_begin_layout_change(shard);
    region_resize(state, state->bytes - MIN(excess, MAX_TRIM), reservation);
    shard->policy.blocks = state->data;
    if (segments_given(shard) < shard->index.count && !give_segment(shard, reservation))
        return false;
    if (segments_given(shard) == shard->index.count && excess <= MAX_TRIM)
        finish(shard);
    return true;
}
