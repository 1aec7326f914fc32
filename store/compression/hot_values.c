/* Reads are counted in a table that is far smaller than the index. A slot belongs to one key at a
 * time, whose reads raise its count. Other keys' reads lower it, and take the slot at zero, so only
 * a key that is read more than all its rivals together gets far. Threads may lose each other's
 * counts, which does no harm.
 *
 * Most reads write nothing to the table, which all threads share: a hot key's count stays at its
 * maximum, and one read in RIVAL_ODDS stands for those of the keys that have no slot. */
#include "store/compression/hot_values.h"

#include "store/compression/convert.h"
#include "store/core/lock.h"

#define COUNT_BITS 4 /* the rest of a slot is a tag */
#define MAX_COUNT ((1U << COUNT_BITS) - 1)
#define HOT_READS 8
#define RIVAL_ODDS 8
#define FIRST_COUNT 3 /* for the reads that a key has had before it takes a slot */
#define HOT_SHARE 32

static _Atomic uint16_t *slot_of(const struct compressor *compressor, uint64_t hash)
{
    return &compressor->read_counts[hash >> 32 & compressor->read_count_mask];
}

static unsigned tag_of(uint64_t hash)
{
    return (unsigned)(hash >> 48) & ~MAX_COUNT;
}

/* Returns the key's count, and restarts it. */
static unsigned take_count(const struct compressor *compressor, uint64_t hash)
{
    unsigned slot = RELAXED_LOAD(*slot_of(compressor, hash));

    if ((slot & ~MAX_COUNT) != tag_of(hash))
        return 0;
    RELAXED_STORE(*slot_of(compressor, hash), (uint16_t)tag_of(hash));
    return slot & MAX_COUNT;
}

void hot_values_count(struct store_session *session, const struct entry *entry, uint64_t hash,
                      ref_t ref)
{
    const struct compressor *compressor = &session->store->compressor;

    if (!compressor_is_started(compressor))
        return;

    _Atomic uint16_t *at = slot_of(compressor, hash);
    unsigned slot = RELAXED_LOAD(*at), count = slot & MAX_COUNT;

    if ((slot & ~MAX_COUNT) != tag_of(hash)) {
        if (next_random(&session->random) % RIVAL_ODDS == 0)
            RELAXED_STORE(*at, (uint16_t)(count > RIVAL_ODDS ? slot - RIVAL_ODDS
                                                             : tag_of(hash) + FIRST_COUNT));
        return;
    }
    if (count < MAX_COUNT)
        RELAXED_STORE(*at, (uint16_t)(slot + 1));
    if (count + 1 >= HOT_READS && entry_is_compressed(entry))
        session->compression.hot = (struct hot_value){ref, entry_db(entry), hash};
}

OUT_OF_LINE void hot_values_note_read(struct store_session *session, const struct entry *entry,
                                      ref_t ref)
{
    hot_values_count(session, entry, entry_hash(entry, session->store->seed), ref);
}

/* Takes `len` bytes of the hot values' share. While memory is not short, there is no limit. */
static bool take_share(struct store_session *session, struct shard *shard, size_t len)
{
    struct compressor *compressor = &session->store->compressor;
    size_t limit = atomic_load(&session->store->limit);

    if (!compressor_has_room(session, len) &&
        atomic_load(&compressor->hot_bytes) + len > limit / HOT_SHARE)
        return false;
    atomic_fetch_add(&compressor->hot_bytes, len);
    shard->compression.hot_bytes += len;
    return true;
}

static void expand(struct store_session *session, struct shard *shard, struct hot_value hot)
{
    /* The shard has been unlocked since the read, so anything may have happened to the entry. */
    if (!convert_may_touch_ref(shard, hot.db, hot.hash, hot.ref, session->op.now))
        return;

    struct entry entry = entry_at(shard->index.pool, hot.ref);

    if (!entry_is_compressed(&entry))
        return;

    size_t len = compressed_header_of(shard->index.pool, &entry).plain_len;

    take_count(&session->store->compressor, hot.hash);
    if (!shard->compression.conversion.ref && convert_may_expand(session, len) &&
        take_share(session, shard, len))
        convert_to_plain(session, shard, hot.ref);
}

void hot_values_expand(struct store_session *session)
{
    struct hot_value hot = session->compression.hot;
    unsigned number = shard_number(session->store, hot.hash);

    session->compression.hot.ref = 0;
    if (session_try_shard(session, number))
        expand(session, held_shard(session, number), hot);
    store_unlock(session);
}

void hot_values_begin_pass(struct store_session *session, struct shard *shard)
{
    atomic_fetch_sub(&session->store->compressor.hot_bytes, shard->compression.hot_bytes);
    shard->compression.hot_bytes = 0;
}

bool hot_values_keep(struct store_session *session, struct shard *shard, const struct entry *entry)
{
    const struct compressor *compressor = &session->store->compressor;

    return compressor_is_started(compressor) &&
           take_count(compressor, entry_hash(entry, shard->seed)) >= HOT_READS &&
           take_share(session, shard, entry->value_len);
}
