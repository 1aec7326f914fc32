#include "store/compression/window.h"

#include "store/compression/convert.h"
#include "store/compression/screening.h"
#include "store/core/lock.h"

#define MAX_WORK (192 * KIB) /* in the unit of shard/work.h */
#define WORK_PER_SLOT 64

void window_note_write(struct store_session *session, struct shard *shard,
                       const struct entry_location *replaced)
{
    if (replaced && !policy_is_waiting(&shard->policy, replaced->slot))
        admitted_add(&shard->policy.admitted, replaced->slot);
    if (shard->policy.admitted.count)
        shard_set_add(&session->admitting, (size_t)(shard - session->store->shards));
}

/* Their sizes are not known, so they are taken to be as large as the compressed values were. */
void window_defer_overflow(struct store_session *session, struct shard *shard)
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
        entry->flags & ENTRY_ACTIVE || entry->value_len > PAGE_BYTES ||
        shard->compression.conversion.ref) {
        screening_defer(session, shard, entry->value_len);
        return 0;
    }
    return screening_passes_entry(session, shard, entry, &kind)
               ? convert_to_compressed(session, shard, location.ref, kind)
               : 0;
}

/* A shard that is busy keeps its list until the next write to it. */
void window_compress_admitted(struct store_session *session)
{
    struct shard_set *set = &session->admitting;
    bool holds_all = session_holds_all(session);

    for (size_t work = 0; set->used && work < MAX_WORK; work += WORK_PER_SLOT) {
        unsigned word = lowest_bit(set->used), number = word * 64 + lowest_bit(set->words[word]);
        struct shard *shard = &session->store->shards[number];
        struct admitted *admitted = &shard->policy.admitted;

        if ((session_holds(session, number) || session_try_shard(session, number)) &&
            admitted->count) {
            window_defer_overflow(session, shard);
            work += compress_slot(session, shard, admitted->slots[--admitted->count]);
            session->op.in_use = 0;
        } else if (!(set->words[word] &= ~BIT(number % 64))) {
            set->used &= ~BIT(word);
        }
    }
    if (!holds_all)
        store_unlock(session);
}
