#include "store/shard/shard.h"

#include "store/memory/annex.h"
#include "store/memory/chain.h"

void shard_init(struct shard *shard, struct pool *pool, uint64_t seed,
                _Atomic msec_t *store_garbage_at)
{
    pthread_mutexattr_t spinning;

    *shard = (struct shard){
        .garbage_at = NEVER,
        .store_garbage_at = store_garbage_at,
        .seed = seed,
        .index = {.pool = pool},
    };
    cells_init(&shard->cells, pool);

    /* The mutex is held for less time than it takes to sleep and be woken. */
    pthread_mutexattr_init(&spinning);
    pthread_mutexattr_settype(&spinning, PTHREAD_MUTEX_ADAPTIVE_NP);
    pthread_mutex_init(&shard->mutex, &spinning);
    pthread_mutexattr_destroy(&spinning);
}

void shard_destroy(struct shard *shard, struct purse *purse)
{
    for (size_t i = 0; i < SHARD_TABLES; i++)
        region_resize(&shard->table_space[i].directory, 0, purse);
    region_resize(&shard->index.segments, 0, purse);
    region_resize(&shard->index.earliest, 0, purse);
    region_resize(&shard->policy_state, 0, purse);
    pthread_mutex_destroy(&shard->mutex);
}

static void enrol(struct shard *shard, slot_t slot, uint64_t hash)
{
    shard->policy.type->inserted(&shard->policy, slot, hash);
    atomic_store_explicit(&shard->candidates, shard_candidates(shard) + 1, memory_order_relaxed);
}

static void withdraw(struct shard *shard, slot_t slot)
{
    shard->policy.type->removed(&shard->policy, slot);
    atomic_store_explicit(&shard->candidates, shard_candidates(shard) - 1, memory_order_relaxed);
}

bool shard_tracks_ref(const struct shard *shard, ref_t ref)
{
    if (shard->scope != EVICT_EXPIRING)
        return shard->scope == EVICT_ANY;
    return entry_at(shard->index.pool, ref).flags & ENTRY_DEADLINE;
}

void garbage_at_lower(_Atomic msec_t *garbage_at, msec_t when)
{
    msec_t seen = atomic_load(garbage_at);

    while (when < seen && !atomic_compare_exchange_weak(garbage_at, &seen, when))
        continue;
}

void shard_expect_garbage(struct shard *shard, msec_t when)
{
    if (when < atomic_load_explicit(&shard->garbage_at, memory_order_relaxed)) {
        atomic_store(&shard->garbage_at, when);
        garbage_at_lower(shard->store_garbage_at, when);
    }
}

static void add_deadline(struct shard *shard, slot_t slot, msec_t deadline)
{
    if (!deadline)
        return;

    struct table *table = slot_segment(&shard->index, slot)->table;

    table->expiring++;
    table->deadline_sum += (uint64_t)deadline;
    index_note_deadline(&shard->index, slot, deadline);
    shard_expect_garbage(shard, deadline);
}

static void remove_deadline(struct shard *shard, slot_t slot, msec_t deadline)
{
    if (!deadline)
        return;

    struct table *table = slot_segment(&shard->index, slot)->table;

    table->expiring--;
    table->deadline_sum -= (uint64_t)deadline;
}

struct place shard_place(const struct shard *shard, slot_t slot)
{
    ref_t ref = *slot_ref(&shard->index, slot);

    return (struct place){.ref = ref, .slot = slot, .entry = entry_at(shard->index.pool, ref)};
}

OUT_OF_LINE void shard_expire(struct shard *shard, slot_t slot, struct visitor *visitor)
{
    struct place place = shard_place(shard, slot);

    shard_drop(shard, &place, visitor);
    shard->counters.expired_keys++;
}

bool shard_find(struct shard *shard, unsigned db, const struct store_key *key,
                struct visitor *visitor, struct place *place)
{
    const struct table *table = shard->tables[db];

    place->ref = table ? index_find(&shard->index, table, key, &place->slot, &place->entry) : 0;
    if (place->ref && UNLIKELY(entry_is_expired(&place->entry, visitor->now))) {
        shard_expire(shard, place->slot, visitor);
        place->ref = 0;
    }
    return place->ref;
}

void shard_touch(struct shard *shard, const struct place *place)
{
    if (shard_tracks(shard, place->entry.flags & ENTRY_DEADLINE))
        shard->policy.type->hit(&shard->policy, place->slot);
}

void shard_link(struct shard *shard, unsigned db, uint64_t hash, ref_t ref, msec_t deadline)
{
    struct table *table = shard->tables[db];
    slot_t slot = index_insert(&shard->index, table_lookup(table, hash_position(hash)), hash, ref);

    table->keys++;
    add_deadline(shard, slot, deadline);
    if (shard_tracks(shard, deadline))
        enrol(shard, slot, hash);
    shard->newest = ref;
}

void shard_relink(struct shard *shard, slot_t slot, uint64_t hash, msec_t old_deadline, ref_t ref,
                  msec_t deadline)
{
    bool was_tracked = shard_tracks(shard, old_deadline), tracked = shard_tracks(shard, deadline);

    *slot_ref(&shard->index, slot) = ref;
    remove_deadline(shard, slot, old_deadline);
    add_deadline(shard, slot, deadline);
    if (was_tracked && tracked)
        shard->policy.type->hit(&shard->policy, slot);
    else if (tracked)
        enrol(shard, slot, hash);
    else if (was_tracked)
        withdraw(shard, slot);
    shard->newest = ref;
}

void shard_unlink(struct shard *shard, const struct place *place, uint64_t hash)
{
    msec_t deadline = entry_deadline(&place->entry);

    if (shard_tracks(shard, deadline))
        withdraw(shard, place->slot);
    remove_deadline(shard, place->slot, deadline);
    slot_segment(&shard->index, place->slot)->table->keys--;
    index_remove(&shard->index, place->slot, hash);
    if (shard->newest == place->ref)
        shard->newest = 0;
}

void shard_drop(struct shard *shard, const struct place *place, struct visitor *visitor)
{
    page_t chain;

    if (UNLIKELY(entry_has_annex(&place->entry)))
        annex_free(entry_annex(shard->index.pool, &place->entry), &visitor->purse);
    shard_unlink(shard, place, entry_hash(&place->entry, shard->seed));

    size_t pages = cells_give(&shard->cells, place->ref, &chain, &visitor->purse);

    if (pages)
        chain_release(chain, pages, &visitor->purse);
    if (visitor->pinned == place->ref)
        visitor->pinned = 0;
}

/* Finds what refers to `ref`, given a copy of its entry. NULL if that is not in this shard. */
static ref_t *find_ref(const struct shard *shard, const struct entry *entry, ref_t ref)
{
    uint64_t hash = entry_hash(entry, shard->seed);
    unsigned db = entry_db(entry);
    ref_t *found =
        shard->tables[db] ? index_find_ref(&shard->index, shard->tables[db], hash, ref) : NULL;

    for (const struct table *table = shard->flushed; table && !found; table = table->next_flushed) {
        if (table->db == db)
            found = index_find_ref(&shard->index, table, hash, ref);
    }
    return found;
}

static void follow_entry(void *context, ref_t from, ref_t to)
{
    struct shard *shard = context;
    struct entry entry = entry_at(shard->index.pool, to);
    ref_t *ref = find_ref(shard, &entry, from);

    INVARIANT(ref);
    *ref = to;
    entry_moved(shard->index.pool, to);
    if (shard->newest == from)
        shard->newest = to;
}

bool shard_compact(struct shard *shard, struct visitor *visitor)
{
    return cells_may_compact(&shard->cells) &&
           cells_compact(&shard->cells, visitor->pinned, follow_entry, shard, &visitor->purse);
}

bool shard_can_evict_newest(const struct shard *shard, const struct visitor *visitor)
{
    return shard->newest && shard->newest != visitor->pinned &&
           shard_tracks_ref(shard, shard->newest);
}

OUT_OF_LINE static size_t count_spared(const struct shard *shard, const struct visitor *visitor)
{
    size_t spared = shard_can_evict_newest(shard, visitor);

    if (visitor->pinned && shard_tracks_ref(shard, visitor->pinned)) {
        struct entry entry = entry_at(shard->index.pool, visitor->pinned);

        spared += find_ref(shard, &entry, visitor->pinned) != NULL;
    }
    return spared;
}

/* A victim costs two cache misses, bucket and then entry. Both start several evictions ahead. */
static void prefetch_victims(const struct shard *shard)
{
    const struct policy *policy = &shard->policy;
    slot_t slot;

    if (policy->type->foresee(policy, POLICY_FORESIGHT - 1, &slot))
        prefetch(slot_bucket(&shard->index, slot));
    if (policy->type->foresee(policy, POLICY_FORESIGHT / 2, &slot))
        prefetch_cell(shard->index.pool, *slot_ref(&shard->index, slot));
}

/* Garbage goes first, but a thread that is short of time may have left some. */
static void count_victim(struct shard *shard, const struct place *victim, msec_t now)
{
    const struct table *table = slot_segment(&shard->index, victim->slot)->table;

    if (table != shard->tables[table->db])
        return; /* counted when it was flushed */
    if (entry_is_expired(&victim->entry, now))
        shard->counters.expired_keys++;
    else
        shard->counters.evicted_keys++;
}

OUT_OF_LINE static void announce_victim(struct shard *shard, slot_t slot)
{
    struct place victim = shard_place(shard, slot);

    shard->policy.type->evicting(&shard->policy, slot, entry_hash(&victim.entry, shard->seed));
}

HOT_PATH bool shard_evict(struct shard *shard, struct visitor *visitor)
{
    struct policy *policy = &shard->policy;

    if (shard_candidates(shard) <= 2 && shard_candidates(shard) <= count_spared(shard, visitor))
        return false;
    if (policy->type->foresee)
        prefetch_victims(shard);

    for (;;) {
        struct place victim = shard_place(shard, policy->type->victim(policy));

        if (victim.ref == visitor->pinned || victim.ref == shard->newest) {
            policy->type->hit(policy, victim.slot);
            continue;
        }
        if (policy->type->evicting)
            announce_victim(shard, victim.slot);
        count_victim(shard, &victim, visitor->now);
        shard_drop(shard, &victim, visitor);
        return true;
    }
}

bool shard_evict_newest(struct shard *shard, struct visitor *visitor)
{
    if (!shard_can_evict_newest(shard, visitor))
        return false;
    shard->newest = 0;
    return shard_evict(shard, visitor);
}

static size_t policy_bytes(const struct shard *shard, const struct policy_type *type)
{
    return shard->policy.block_count * type->block_size;
}

size_t shard_policy_cost(const struct shard *shard, const struct policy_type *type)
{
    return region_cost(&shard->policy_state, policy_bytes(shard, type));
}

bool shard_reserve_policy(struct shard *shard, const struct policy_type *type, struct purse *purse)
{
    size_t bytes = MAX(policy_bytes(shard, type), policy_bytes(shard, shard->policy.type));
    bool is_reserved = region_resize(&shard->policy_state, bytes, purse);

    shard->policy.blocks = shard->policy_state.data;
    return is_reserved;
}

static void enrol_segment(struct shard *shard, uint32_t number)
{
    const struct bucket *buckets = index_segment(&shard->index, number)->buckets;

    for (size_t at = 0; buckets && at < SEGMENT_BUCKETS; at++) {
        FOR_EACH_BIT (place, bucket_used(&buckets[at])) {
            /* Reading every key for its hash would take ten times as long. */
            if (shard_tracks_ref(shard, buckets[at].refs[place]))
                enrol(shard, slot_at(number, at, place), 0);
        }
    }
}

void shard_set_policy(struct shard *shard, const struct policy_type *type, enum store_scope scope,
                      struct purse *purse)
{
    region_trim(&shard->policy_state, policy_bytes(shard, type), purse);
    if (shard->policy_state.data)
        memset(shard->policy_state.data, 0, shard->policy_state.bytes);
    shard->policy = (struct policy){
        .type = type,
        .blocks = shard->policy_state.data,
        .block_count = shard->policy.block_count,
        .tuning = shard->policy.tuning,
    };
    shard->scope = scope;
    atomic_store_explicit(&shard->candidates, 0, memory_order_relaxed);
    for (uint32_t number = 0; number < shard->index.count; number++)
        enrol_segment(shard, number);
}
