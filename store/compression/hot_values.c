/* Reads are counted in a table that is far smaller than the index. A slot belongs to one key at a
 * time, whose reads raise its count. Other keys' reads lower it, and take the slot at zero, so only
 * a key that is read more than all its rivals together gets far. Threads may lose each other's
 * counts, which does no harm.
 *
 * A value deserves to be plain if its share of zstd's work is greater than its share of the memory.
 * So every count is halved each time that zstd has handled a few times the limit, and a read of a
 * small part of a value counts for less. The plain values then take little memory under even
 * traffic, and much when a few of them cause most of the work. Counts also age with time, so that
 * an idle cache keeps nothing plain.
 *
 * Most reads write nothing to the table, which all threads share: a hot key's count stays at its
 * maximum, and one read in RIVAL_ODDS stands for those of the keys that have no slot. */
#include "store/compression/hot_values.h"

#include "store/compression.h"
#include "store/compression/convert.h"
#include "store/core/lock.h"

/* A slot holds a tag, this flag and a count. */
#define IS_PLAIN 0x10U /* the value has been given a part of the share */
#define MAX_COUNT 0xfU
#define TAG_MASK (UINT16_MAX & ~(IS_PLAIN | MAX_COUNT))

#define HOT_READS 8
#define WARM_READS 2 /* a plain value stays so down to this count */
#define RIVAL_ODDS 8
#define FIRST_COUNT 3 /* for the reads that a key has had before it takes a slot */
#define WHOLE_READ 4  /* reading this fraction of a value counts in full */
#define LIMITS_PER_HALVING 2
#define MSEC_PER_HALVING ((msec_t)13000)
#define HOT_SHARE 4
#define HOT_SHARE_WITHOUT_EVICTION 32 /* there it costs writes, and not only cold keys */

static _Atomic uint16_t *slot_of(const struct compressor *compressor, uint64_t hash)
{
    return &compressor->read_counts[hash >> 32 & compressor->read_count_mask];
}

static unsigned tag_of(uint64_t hash)
{
    return (unsigned)(hash >> 48) & TAG_MASK;
}

/* The key's flag and count, or 0 if it has no slot. */
static unsigned state_of(const struct compressor *compressor, uint64_t hash)
{
    unsigned slot = RELAXED_LOAD(*slot_of(compressor, hash));

    return (slot & TAG_MASK) == tag_of(hash) ? slot & ~TAG_MASK : 0;
}

static void set_state(const struct compressor *compressor, uint64_t hash, unsigned state)
{
    if (state_of(compressor, hash))
        RELAXED_STORE(*slot_of(compressor, hash), (uint16_t)(tag_of(hash) | state));
}

bool hot_values_is_plain(struct store_session *session, uint64_t hash)
{
    const struct compressor *compressor = &session->store->compressor;
    bool is_locked = session_holds_any(session);

    if (!is_locked)
        reader_open(&session->reader);

    bool is_plain = compressor_is_started(compressor) && state_of(compressor, hash) > IS_PLAIN;

    if (!is_locked)
        reader_close(&session->reader);
    return is_plain;
}

/* Each session goes round the table at its own pace, so that they share no cursor. */
static void halve_next(struct store_session *session)
{
    const struct compressor *compressor = &session->store->compressor;
    _Atomic uint16_t *at =
        &compressor->read_counts[session->compression.next_aged++ & compressor->read_count_mask];
    unsigned slot = RELAXED_LOAD(*at), count = slot & MAX_COUNT;

    if (count)
        RELAXED_STORE(*at, (uint16_t)(slot - count + count / 2));
}

void hot_values_age(struct store_session *session, size_t len)
{
    size_t period = LIMITS_PER_HALVING * RELAXED_LOAD(session->store->limit);
    size_t *due = &session->compression.aging_due;

    if (!compressor_is_started(&session->store->compressor))
        return;
    for (*due += len * (session->store->compressor.read_count_mask + 1); *due > period;
         *due -= period)
        halve_next(session);
}

void hot_values_tick(struct store_session *session)
{
    const struct compressor *compressor = &session->store->compressor;
    msec_t elapsed = CLAMP(session->op.now - session->compression.aged_at, 0, 4 * MSEC_PER_HALVING);

    session->compression.aged_at = session->op.now;
    reader_open(&session->reader);
    if (compressor_is_started(compressor)) {
        size_t slots = (compressor->read_count_mask + 1) * (size_t)elapsed / MSEC_PER_HALVING;

        while (slots--)
            halve_next(session);
    }
    reader_close(&session->reader);
}

void hot_values_count(struct store_session *session, const struct entry *entry, uint64_t hash,
                      ref_t ref)
{
    const struct compressor *compressor = &session->store->compressor;

    if (!compressor_is_started(compressor))
        return;

    _Atomic uint16_t *at = slot_of(compressor, hash);
    unsigned slot = RELAXED_LOAD(*at), count = slot & MAX_COUNT;

    if ((slot & TAG_MASK) != tag_of(hash)) {
        if (next_random(&session->random) % RIVAL_ODDS == 0)
            RELAXED_STORE(*at, (uint16_t)(count > RIVAL_ODDS ? slot - RIVAL_ODDS
                                                             : tag_of(hash) + FIRST_COUNT));
        return;
    }
    if (count < MAX_COUNT)
        RELAXED_STORE(*at, (uint16_t)(slot + 1));
    if (count + 1 >= HOT_READS && entry_is_compressed(entry))
        session->compression.hot = (struct noted_value){ref, entry_db(entry), hash};
}

OUT_OF_LINE void hot_values_note_read(struct store_session *session, const struct store_item *item,
                                      size_t len)
{
    struct entry entry = session_entry(session, item);
    size_t decoded = MIN(MAX(len, BLOCK_BYTES), item->size);

    if (item->is_compressed)
        hot_values_age(session, decoded);
    if (WHOLE_READ * decoded >= item->size ||
        WHOLE_READ * decoded > next_random(&session->random) % item->size)
        hot_values_count(session, &entry, entry_hash(&entry, session->store->seed), item->ref);
}

void store_note_read(struct store_session *session, const struct store_item *item, size_t len)
{
    if (item->is_compressed ||
        (len > BLOCK_BYTES && session_entry(session, item).flags & ENTRY_ACTIVE))
        hot_values_note_read(session, item, len);
}

/* Takes `len` bytes of the hot values' share. While memory is not short, there is no limit. */
static bool take_share(struct store_session *session, struct shard *shard, size_t len)
{
    struct compressor *compressor = &session->store->compressor;
    size_t share = atomic_load(&session->store->limit) /
                   (RELAXED_LOAD(session->store->evicts_any) || shard_candidates(shard)
                        ? HOT_SHARE
                        : HOT_SHARE_WITHOUT_EVICTION);

    if (!compressor_has_room(session, len) && atomic_load(&compressor->hot_bytes) + len > share)
        return false;
    atomic_fetch_add(&compressor->hot_bytes, len);
    shard->compression.hot_bytes += len;
    return true;
}

static void expand(struct store_session *session, struct shard *shard, struct noted_value hot)
{
    if (!convert_may_touch_ref(shard, hot.db, hot.hash, hot.ref, session->op.now))
        return;

    struct entry entry = entry_at(shard->index.pool, hot.ref);

    if (!entry_is_compressed(&entry) || shard->compression.conversion.ref)
        return;

    size_t len = compressed_header_of(shard->index.pool, &entry).plain_len;
    bool may_expand = convert_may_expand(session, len) && take_share(session, shard, len);

    /* Either way the count falls, so that a failure is not repeated at once. */
    set_state(&session->store->compressor, hot.hash, HOT_READS / 2 | (may_expand ? IS_PLAIN : 0));
    if (!may_expand)
        return;
    convert_to_plain(session, shard, hot.ref);
    if (shard->compression.conversion.ref)
        session->compression.backlog += len; /* its reads are slow until it is done */
}

void hot_values_expand(struct store_session *session)
{
    struct noted_value hot = session->compression.hot;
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

    if (!compressor_is_started(compressor))
        return false;

    uint64_t hash = entry_hash(entry, shard->seed);
    unsigned state = state_of(compressor, hash), count = state & MAX_COUNT;
    bool stays = count >= (state & IS_PLAIN ? WARM_READS : HOT_READS) &&
                 take_share(session, shard, entry->value_len);

    set_state(compressor, hash, stays ? count | IS_PLAIN : count);
    if (!stays && state & IS_PLAIN)
        shard->compression.untried += entry->value_len;
    return stays;
}
