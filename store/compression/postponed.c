#include "store/compression/postponed.h"

#include "store/compression.h"
#include "store/compression/convert.h"
#include "store/compression/screening.h"
#include "store/core/lock.h"

#define MAX_WORK (192 * KIB) /* in the unit of shard/work.h */
#define WORK_PER_SLOT 64
#define MAX_WHILE_IDLE 8 /* values, between two calls of store_compress() */

void store_set_idle(struct store_session *session, bool is_idle)
{
    session->compression.is_idle = is_idle;
}

/* A store that may not evict could refuse the plain value, and yet have room for the compressed. */
bool postponed_has_room(const struct store_session *session)
{
    return session->compression.is_idle && session->compression.postponed_count < MAX_WHILE_IDLE &&
           RELAXED_LOAD(session->store->evicts_any);
}

void postponed_add(struct store_session *session, const struct store_key *key)
{
    struct entry_location location;

    if (!session_find(session, key, &location))
        return;
    admitted_add(&shard_for(session, key->hash)->policy.admitted, location.slot);
    shard_set_add(&session->postponed_shards, shard_number(session->store, key->hash));
    session->compression.postponed_count++;
}

void postponed_note_window_write(struct store_session *session, struct shard *shard,
                                 const struct entry_location *replaced)
{
    if (replaced && !policy_is_waiting(&shard->policy, replaced->slot))
        admitted_add(&shard->policy.admitted, replaced->slot);
    if (shard->policy.admitted.count)
        shard_set_add(&session->postponed_shards, (size_t)(shard - session->store->shards));
}

/* Their sizes are not known, so they are taken to be as large as the compressed values were. */
void postponed_defer_overflow(struct store_session *session, struct shard *shard)
{
    struct admitted *admitted = &shard->policy.admitted;
    const struct shard_compression *state = &shard->compression;

    if (admitted->count <= COUNT_OF(admitted->slots))
        return;
    screening_defer(session, shard,
                    (admitted->count - COUNT_OF(admitted->slots)) * state->plain_bytes /
                        MAX(shard_candidates(shard), 1U));
    admitted->count = COUNT_OF(admitted->slots);
}

static bool has_live_entry(const struct shard *shard, slot_t slot)
{
    const struct index *index = &shard->index;
    const struct table *table =
        slot / SEGMENT_SLOTS < index->count ? slot_segment(index, slot)->table : NULL;

    return table && table == shard->tables[table->db] &&
           slot_bucket(index, slot)->tags[slot % BUCKET_SLOTS];
}

/* Returns the work done. The shard may be unlocked afterwards. */
static size_t compress_slot(struct store_session *session, struct shard *shard, slot_t slot)
{
    if (!has_live_entry(shard, slot) || policy_is_waiting(&shard->policy, slot))
        return 0;

    struct entry_location location = shard_location(shard, slot);
    const struct entry *entry = &location.entry;
    unsigned kind;

    if (!entry_may_be_compressed(entry) || !convert_may_touch(shard, entry, session->op.now))
        return 0;
    if (!compression_is_needed(session) || !compressor_is_started(&session->store->compressor) ||
        entry->flags & ENTRY_ACTIVE || entry->value_len > BLOCK_BYTES ||
        shard->compression.conversion.ref) {
        screening_defer(session, shard, entry->value_len);
        return 0;
    }
    if (!screening_passes_entry(session, shard, entry, &kind))
        return 0;

    size_t work = convert_to_compressed(session, shard, location.ref, kind);

    /* A value of more than a page has only become the shard's conversion. */
    if (session_holds_any(session) && shard->compression.conversion.ref)
        work += convert_step(session, shard, BLOCK_BYTES);
    return work;
}

/* A shard that is busy keeps its list until a write next adds to it. */
void postponed_compress(struct store_session *session)
{
    struct shard_set *set = &session->postponed_shards;
    bool holds_all = session_holds_all(session);

    session->compression.postponed_count = 0;
    for (size_t work = 0; set->used && work < MAX_WORK; work += WORK_PER_SLOT) {
        unsigned word = lowest_bit(set->used), number = word * 64 + lowest_bit(set->words[word]);
        struct shard *shard = &session->store->shards[number];
        struct admitted *admitted = &shard->policy.admitted;

        if ((session_holds(session, number) || session_try_shard(session, number)) &&
            admitted->count) {
            postponed_defer_overflow(session, shard);
            work += compress_slot(session, shard, admitted->slots[--admitted->count]);
            session->op.in_use = 0;
        } else if (!(set->words[word] &= ~BIT(number % 64))) {
            set->used &= ~BIT(word);
        }
    }
    if (!holds_all)
        store_unlock(session);
}
