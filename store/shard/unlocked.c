#include "store/shard/unlocked.h"

void shard_begin_layout_change(struct shard *shard)
{
    if (!atomic_exchange(&shard->is_changing_layout, true))
        readers_wait(shard->readers);
}

/* Returns false if the reference cannot be that of an entry. */
static bool copy_cell(const struct pool *pool, ref_t ref, char *to)
{
    size_t size = RACY_LOAD(pool->classes[cell_page(pool, ref)].cell_size);
    size_t offset = cell_number(pool, ref) * size;

    if (size > ENTRY_MAX_CELL || offset + size > PAGE_BYTES)
        return false;
    memcpy(to, page_address(pool, cell_page(pool, ref)) + offset, size);
    return true;
}

static bool is_unchanged(const struct shard *shard, uint32_t sequence)
{
    racy_fence(memory_order_acquire);
    return RELAXED_LOAD(shard->sequence) == sequence;
}

static bool find_and_copy(const struct shard *shard, uint32_t sequence, const struct store_key *key,
                          const struct known_home *known, struct entry_copy *copy)
{
    const struct index *index = &shard->index;
    const struct table *table = RACY_LOAD(shard->tables[copy->db]);
    struct entry_location *location = &copy->location;

    if (UNLIKELY(RACY_LOAD(shard->dbs_with_patterns) & BIT(copy->db)))
        return false;
    copy->deadline_base = RACY_LOAD(shard->deadline_base);

    struct home home =
        known && known->table == table ? known->home : index_home(index, table, key->hash);

    for (struct probe probe = probe_start(home, key->hash); probe_next(&probe);) {
        location->ref = RACY_LOAD(probe.bucket->refs[probe.way]);
        if (!copy_cell(index->pool, location->ref, copy->cell) || !is_unchanged(shard, sequence))
            return false;
        location->entry = entry_in(copy->cell);
        if (UNLIKELY(entry_is_chunked(&location->entry)))
            return false;
        if (LIKELY(entry_has_key(index->pool, &location->entry, key))) {
            location->slot = probe_slot(&probe);
            return true;
        }
    }
    location->ref = 0;
    return is_unchanged(shard, sequence);
}

bool shard_copy_entry(const struct shard *shard, const _Atomic uint8_t *db,
                      const struct store_key *key, const struct known_home *known,
                      struct entry_copy *copy)
{
    uint32_t sequence = atomic_load_explicit(&shard->sequence, memory_order_acquire);

    if (sequence % 2 || !shard_layout_is_stable(shard))
        return false;
    copy->db = RELAXED_LOAD(*db);
    racy_reads_begin();

    bool is_valid = find_and_copy(shard, sequence, key, known, copy);

    racy_reads_end();
    return is_valid;
}

bool shard_touch_unlocked(struct shard *shard, const struct entry_location *location)
{
    if (!shard_tracks(shard, location->entry.flags & ENTRY_DEADLINE))
        return true;
    if (!shard->policy.type->unlocked_hit)
        return false;
    shard->policy.type->unlocked_hit(&shard->policy, location->slot);
    return true;
}
