/* A pass visits each slot of a shard's index once. It begins when a part of the shard has been
 * written plain, or after a while if anything has, and it pauses whenever memory is no longer
 * short. An active entry is skipped once, and again as long as it is edited or hot. So a value that
 * is appended to in a loop is not compressed and expanded each time.
 *
 * Writers do most of this work, in proportion to what they write, so that they cannot outrun it. */
#include "store/compression/passes.h"

#include "store/collection/compressing.h"
#include "store/compression.h"
#include "store/compression/convert.h"
#include "store/compression/decode.h"
#include "store/compression/dictionaries.h"
#include "store/compression/hot_values.h"
#include "store/compression/postponed.h"
#include "store/compression/screening.h"
#include "store/compression/training.h"
#include "store/core/lock.h"

/* In the unit of shard/work.h. */
#define WORK_PER_SLOT 8
#define WORK_PER_SCREENING 64
#define WORK_PER_COMPACTION (2 * KIB)
#define MIN_WORK (16 * KIB)
#define MAX_WORK (192 * KIB)
#define MAINTENANCE_WORK (48 * KIB)

/* The index is in random order, so this many small values that fail in a row are a fair sample of
 * the rest. */
#define MAX_FAILURES 256
#define BURST_TICKS 256 /* how long a burst is remembered */
#define BUSY_MSEC 300
#define SEARCH_MSEC 1000 /* a search for work locks each shard in turn, so an idle one is rare */

/* The time between passes. A larger store's passes take longer, so they are rarer. */
#define MIN_PASS_MSEC 5000
#define LIMIT_PER_PASS_MSEC (16 * KIB)

static bool begin_pass(struct store_session *session, struct shard *shard)
{
    struct shard_compression *state = &shard->compression;
    size_t delay = MIN_PASS_MSEC + atomic_load(&session->store->limit) / LIMIT_PER_PASS_MSEC;
    bool has_work = state->untried || state->has_active ||
                    RELAXED_LOAD(session->store->compressor.has_outdated);

    if (!(compression_is_needed(session) && pass_is_due(shard)) &&
        !(has_work && session->op.now >= state->next_pass_at))
        return false;
    state->slots_left = (size_t)shard->index.count * SEGMENT_SLOTS;
    state->untried = state->failures = 0;
    state->has_active = false;
    state->next_pass_at = session->op.now + (msec_t)delay;
    hot_values_begin_pass(session, shard);
    return state->slots_left;
}

/* Gives the training a compressed value, if its kind still lacks a good dictionary. Returns the
 * work done, which is 0 otherwise. */
static size_t sample_instead(struct store_session *session, const struct shard *shard,
                             const struct entry *entry, unsigned kind, size_t plain_len)
{
    const struct compressor *compressor = &session->store->compressor;
    const struct kind_state *state = &compressor->kinds[kind];

    if (state->is_trained && !state->needs_full_sample &&
        (!state->lacks_room || dictionary_for(compressor, kind)))
        return 0;

    struct block_reader reader = block_reader_open(session->store, entry);
    struct workspace *workspace = workspace_take(session, FOR_DECOMPRESSING);
    struct plain_block block = {workspace->plain, MIN(plain_len, BLOCK_BYTES), kind,
                                .key_hash = entry_hash(entry, shard->seed)};

    INVARIANT(block_reader_next(&reader, workspace, workspace->plain));
    training_note(session, &block, block.len);
    workspace_release(workspace);
    return block.len;
}

/* The values of an outdated dictionary may be most of the cache, so they wait for a new one. */
static size_t visit_compressed(struct store_session *session, struct shard *shard, ref_t ref,
                               const struct entry *entry)
{
    const struct compressor *compressor = &session->store->compressor;

    if (!compressor->replaced && !RELAXED_LOAD(compressor->has_outdated))
        return 0;

    struct compressed_header header = compressed_header_of(shard->index.pool, entry);
    bool is_replaced = compressor->replaced & BIT(header.dictionary);
    char first;

    if (!header.dictionary ||
        !(is_replaced || compressor->dictionaries[header.dictionary]->is_outdated))
        return 0;
    decode_read(session, entry, 0, 1, &first);
    shard->compression.failures = 0;

    unsigned kind = value_kind(first, header.plain_len);
    size_t work = is_replaced ? 0 : sample_instead(session, shard, entry, kind, header.plain_len);

    return work ? work : convert_to_compressed(session, shard, ref, kind);
}

static size_t visit_plain(struct store_session *session, struct shard *shard, ref_t ref,
                          const struct entry *entry)
{
    struct shard_compression *state = &shard->compression;
    size_t len = entry->value_len, work = WORK_PER_SCREENING;
    unsigned kind;

    if (!compression_is_needed(session)) {
        state->untried += len;
        return 0;
    }
    if (entry->flags & ENTRY_ACTIVE) {
        state->has_active = true;
        if (!hot_values_keep(session, shard, entry))
            entry_set_flag(entry, ENTRY_ACTIVE, false);
        return work;
    }

    bool is_promising = screening_passes_entry(session, shard, entry, &kind);

    if (state->records[kind].credit > 0) {
        state->failures = 0;
    } else if (len < PAGE_BYTES && ++state->failures == MAX_FAILURES) {
        state->slots_left = 0;
        state->untried++; /* so that a later pass goes on from here */
    }
    if (is_promising && compressor_is_started(&session->store->compressor))
        return work + convert_to_compressed(session, shard, ref, kind);
    state->untried += is_promising ? len : 0;
    return work;
}

/* The pass stays at a large collection's slot until it has visited all the elements. */
static size_t visit_collection(struct store_session *session, struct shard *shard, ref_t ref)
{
    struct shard_compression *state = &shard->compression;

    if (!compression_is_needed(session) || session->keeps_earlier_layout) {
        state->untried++;
        return 0;
    }

    size_t work = compress_old_values(session, ref, &state->is_in_collection);

    state->cursor -= state->is_in_collection;
    state->slots_left += state->is_in_collection;
    return work;
}

static size_t visit_next_slot(struct store_session *session, struct shard *shard)
{
    struct shard_compression *state = &shard->compression;

    if (state->cursor >= (size_t)shard->index.count * SEGMENT_SLOTS)
        state->cursor = 0;

    slot_t slot = (slot_t)state->cursor++;
    const struct table *table =
        shard->index.count ? slot_segment(&shard->index, slot)->table : NULL;

    state->slots_left--;
    state->is_in_collection = false;
    if (!table || table != shard->tables[table->db])
        return 1;

    const struct bucket *bucket = slot_bucket(&shard->index, slot);

    if (slot % GROUP_SLOTS == 0)
        index_prefetch_entries(&shard->index, bucket, GROUP_BUCKETS);
    if (!bucket->tags[slot % BUCKET_SLOTS] || policy_is_waiting(&shard->policy, slot))
        return 1;

    struct entry_location location = shard_location(shard, slot);
    const struct entry *entry = &location.entry;

    if (!convert_may_touch(shard, entry, session->op.now))
        return WORK_PER_SLOT;
    if (entry_has_extent(entry))
        return WORK_PER_SLOT + visit_collection(session, shard, location.ref);
    if (entry_is_compressed(entry))
        return WORK_PER_SLOT + visit_compressed(session, shard, location.ref, entry);
    if (entry_may_be_compressed(entry))
        return WORK_PER_SLOT + visit_plain(session, shard, location.ref, entry);
    return WORK_PER_SLOT;
}

/* Works on a locked shard, and returns how much it has done. It stops early when a training is due,
 * so that few values are passed over for want of a dictionary, and when another thread waits for
 * the shard. The shard may be unlocked afterwards. */
static size_t work_on_shard(struct store_session *session, struct shard *shard, size_t work)
{
    const struct compressor *compressor = &session->store->compressor;
    struct shard_compression *state = &shard->compression;
    bool was_due = RELAXED_LOAD(compressor->training_is_due);
    size_t done = 0;

    if (!state->slots_left && !state->conversion.ref &&
        !(passes_are_needed(compressor) && begin_pass(session, shard)))
        return 0;
    while (done < work && (!done || was_due || !RELAXED_LOAD(compressor->training_is_due))) {
        if (state->conversion.ref)
            done += convert_step(session, shard, MIN(work - done, BLOCK_BYTES));
        else if (state->slots_left && passes_are_needed(compressor))
            done += visit_next_slot(session, shard);
        else
            break;
        if (!session_holds_any(session))
            return done;
        if (atomic_load(&shard->waiters))
            break;
    }
    session->op.in_use = 0;
    for (size_t spent = 0; spent < MAX(done, MIN_WORK) && shard_compact(shard, &session->op);)
        spent += WORK_PER_COMPACTION;
    return done;
}

/* Works on the next shard that has anything to do. A busy shard may have, so it keeps the flag
 * raised. If work arrives just as the flag is lowered, a later tick raises it again. */
static size_t work_on_any_shard(struct store_session *session, size_t work)
{
    struct store *store = session->store;
    bool holds_all = session_holds_all(session), any_busy = false;
    size_t done = 0;

    for (unsigned left = store->shard_count; left && !done; left--) {
        unsigned number = session->compression.next_shard++ % store->shard_count;
        struct shard *shard = &store->shards[number];

        if (!holds_all && (atomic_load(&shard->waiters) || !session_try_shard(session, number))) {
            any_busy |= !RELAXED_LOAD(shard->is_held_long);
            continue;
        }
        done = work_on_shard(session, shard, work);
        /* A conversion frees memory only at its end, so it is finished before another begins. So is
         * a collection, whose values the training must see in a row. */
        if (session_holds(session, number) &&
            (shard->compression.conversion.ref || (done && shard->compression.is_in_collection)))
            session->compression.next_shard = number;
    }
    if (!holds_all)
        store_unlock(session);
    if (!done && !any_busy)
        atomic_store(&store->compressor.has_work, false);
    return done;
}

/* Returns how much of `work` it has done. */
OUT_OF_LINE static size_t do_work(struct store_session *session, size_t work)
{
    struct compressor *compressor = &session->store->compressor;
    size_t done = 0;

    if (RELAXED_LOAD(compressor->training_is_due) && passes_are_needed(compressor))
        training_step(session);
    if (session->compression.hot.ref && !session_holds_any(session))
        hot_values_expand(session);
    while (done < work && RELAXED_LOAD(compressor->has_work)) {
        size_t step = work_on_any_shard(session, work - done);

        done += step;
        compressor_check_memory(session);
        if (!step || RELAXED_LOAD(compressor->training_is_due))
            break;
    }
    if (done)
        RELAXED_STORE(compressor->worked_at, session->op.now);
    return done;
}

/* Does one step of the work that the session's writes have caused, and leaves the rest in its
 * backlog. The backlog does not grow while a large request waits for it, or other requests could
 * keep that one waiting for ever. */
OUT_OF_LINE static void work_for_writes(struct store_session *session)
{
    struct session_compression *own = &session->compression;
    size_t due = WORK_PER_WRITTEN * own->written;
    size_t done = do_work(session, CLAMP(due + own->backlog, MIN_WORK, MAX_WORK));

    if (!own->is_awaited)
        own->backlog += due;
    own->backlog -= MIN(own->backlog, MAX(done, KIB));
}

void store_compress(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;
    struct session_compression *own = &session->compression;

    compressor_check_memory(session);
    if (UNLIKELY(session->postponed_shards.used))
        postponed_compress(session);
    if (UNLIKELY(own->hot.ref || RELAXED_LOAD(compressor->has_work) ||
                 RELAXED_LOAD(compressor->training_is_due)))
        work_for_writes(session);
    else
        own->backlog = 0;
    own->written = 0;
}

bool store_compression_lags(struct store_session *session)
{
    struct session_compression *own = &session->compression;

    own->is_awaited = own->backlog > MAX_WORK && RELAXED_LOAD(session->store->compressor.has_work);
    return own->is_awaited;
}

bool store_is_compressing(const struct store_session *session)
{
    msec_t worked_at = RELAXED_LOAD(session->store->compressor.worked_at);

    return worked_at && session->op.now - worked_at < BUSY_MSEC;
}

void compression_tick(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;
    size_t burst = RELAXED_LOAD(compressor->burst);

    compressor_check_memory(session);
    if ((compression_is_needed(session) || compressor_is_started(compressor)) &&
        session->op.now >= RELAXED_LOAD(compressor->next_search_at)) {
        RELAXED_STORE(compressor->next_search_at, session->op.now + SEARCH_MSEC);
        raise_flag(&compressor->has_work); /* it may be time for a pass */
    }
    RELAXED_STORE(compressor->burst, burst - burst / BURST_TICKS);
    hot_values_tick(session);
    training_tick(session);
}

bool compression_maintain(struct store_session *session)
{
    compressor_check_memory(session);
    return do_work(session, MAINTENANCE_WORK);
}
