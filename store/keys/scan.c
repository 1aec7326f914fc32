/* Operations on a whole database: counting keys, scanning in hash order, and picking a random
 * key. */
#include "store/core/tour.h"
#include "store/keys.h"
#include "store/shard/pattern_sweep.h"
#include "store/shard/walk.h"

#define EMPTY_BUCKETS_PER_KEY 10 /* the work of visiting a key, measured in empty buckets */
#define MAX_SAMPLED 32
#define BRIEF_SCANS 32 /* of MAX_SAMPLED keys each */

static uint64_t count_in(const struct store_session *session, size_t number)
{
    const struct table *table = held_shard(session, number)->tables[session->db];

    return table ? table->keys : 0;
}

uint64_t store_count(const struct store_session *session)
{
    uint64_t keys = 0;

    for (size_t number = 0; number < session->store->shard_count; number++)
        keys += count_in(session, number);
    return keys;
}

enum store_locking store_count_in_turn(struct store_session *session, uint64_t *keys)
{
    struct tour tour = tour_begin(session);

    *keys = 0;
    for (size_t number = 0; number < session->store->shard_count && tour_visit(&tour, number);
         number++)
        *keys += count_in(session, number);
    return tour_end(&tour);
}

/* The state of one store_scan(). A cursor has a shard number in its high 32 bits, and a position in
 * that shard's table in its low 32 bits. */
struct scan {
    struct store_session *session;
    store_visit_fn *visit;
    void *context;
    size_t work; /* the remaining budget, in empty buckets */
    bool stopped;
    bool ends_with_bucket; /* when `visit` asks to stop */
};

static void charge_work(struct scan *scan, size_t work)
{
    scan->work -= MIN(scan->work, work);
}

/* Applies the patterns of an undoable operation. Returns true if the entry's slot is then free. */
RARE static bool drop_if_matched(struct store_session *session, const struct shard *shard,
                                 struct entry_location *location)
{
    char name[STORE_MAX_KEY];
    struct store_key key = {name, location->entry.key_len,
                            entry_hash(&location->entry, shard->seed)};

    entry_read_key(shard->index.pool, &location->entry, name);
    return !session_find(session, &key, location);
}

/* Visits the keys from `position` to the end of its home bucket's range, and returns that end. */
static uint64_t scan_bucket(struct scan *scan, struct shard *shard, const struct table *table,
                            uint32_t position)
{
    struct store_session *session = scan->session;
    const struct segment *segment = index_segment(&shard->index, table_lookup(table, position));
    struct span span = {position, (position | (segment_width(segment) / SEGMENT_BUCKETS - 1)) + 1};
    struct walk walk = walk_span(shard, table, span);

    index_prefetch_entries(&shard->index, &walk.buckets[(walk.bucket + 1) % SEGMENT_BUCKETS], 1);
    while (!scan->stopped && walk_next_in_span(&walk)) {
        struct store_item item;

        charge_work(scan, EMPTY_BUCKETS_PER_KEY);
        if (table->sweeps && shard_drop_if_flushed(shard, &walk.location, &session->op))
            continue;
        if (shard_is_expired(shard, &walk.location.entry, session->op.now) &&
            shard_expire(shard, walk.location.slot, &session->op))
            continue;
        if (session->journal.patterns && drop_if_matched(session, shard, &walk.location))
            continue;
        session_use_entry(session, shard, &walk.location, &item);
        if (!scan->visit(scan->context, &item)) {
            scan->work = 0;
            scan->stopped = !scan->ends_with_bucket;
        }
    }
    return span.end;
}

enum store_locking store_scan_in_turn(struct store_session *session, uint64_t *cursor, size_t count,
                                      store_visit_fn *visit, void *context)
{
    struct scan scan = {.session = session, .visit = visit, .context = context};
    uint64_t at = *cursor, last = (uint64_t)session->store->shard_count << 32;

    if (__builtin_mul_overflow(count, EMPTY_BUCKETS_PER_KEY, &scan.work))
        scan.work = SIZE_MAX;

    struct tour tour = tour_begin(session);

    while (at < last && scan.work && !scan.stopped && tour_visit(&tour, at >> 32)) {
        struct shard *shard = held_shard(session, at >> 32);
        const struct table *table = shard->tables[session->db];
        uint32_t position = (uint32_t)at;

        at -= position;
        at += table && table->keys ? scan_bucket(&scan, shard, table, position) : ALL_POSITIONS;
        /* Single-segment tables cost nothing per bucket, so that a small database is scanned in one
         * call, as in Redis. */
        charge_work(&scan, table && table->keys && table->segments > 1);
    }
    *cursor = at < last ? at : 0;
    return tour_end(&tour);
}

uint64_t store_scan(struct store_session *session, uint64_t cursor, size_t count,
                    store_visit_fn *visit, void *context)
{
    INVARIANT(session_holds_all(session));
    store_scan_in_turn(session, &cursor, count, visit, context);
    return cursor;
}

uint64_t store_cursor_of(const struct store *store, uint64_t hash)
{
    return (uint64_t)shard_number(store, hash) << 32 | hash_position(hash);
}

uint64_t store_scan_table(struct store_session *session, unsigned table_number, uint64_t cursor,
                          size_t count, store_visit_fn *visit, void *context)
{
    struct scan scan = {session, visit, context, count * EMPTY_BUCKETS_PER_KEY,
                        .ends_with_bucket = true};
    uint64_t number = cursor >> 32, position = (uint32_t)cursor;

    shard_set_add(&session->wanted, number);
    store_lock(session);
    store_select_table(session, table_number);

    struct shard *shard = held_shard(session, number);
    const struct table *table = shard->tables[session->db];

    for (; position < ALL_POSITIONS && scan.work; charge_work(&scan, 1))
        position = table && table->keys ? scan_bucket(&scan, shard, table, (uint32_t)position)
                                        : ALL_POSITIONS;
    cursor = (number << 32) + position;
    return cursor >> 32 < session->store->shard_count ? cursor : STORE_SCAN_END;
}

struct key_sample {
    struct store_session *session;
    size_t seen;
    struct store_item chosen;
};

/* Stops at the number of keys, so that in a small database each key is sampled exactly once. Under
 * the patterns of an undoable operation it stops at the first key: the scan's deletions then need
 * memory, for which the chosen entry could be evicted or moved. */
static bool needs_more_keys(const struct key_sample *sample)
{
    size_t max = sample->session->journal.patterns ? 1 : MAX_SAMPLED;

    return sample->seen < MIN(store_count(sample->session), max);
}

static bool sample_key(void *context, const struct store_item *item)
{
    struct key_sample *sample = context;

    if (next_random(&sample->session->random) % ++sample->seen == 0)
        sample->chosen = *item;
    return needs_more_keys(sample);
}

static bool pick_key(struct store_session *session, bool may_give_up, struct store_item *item)
{
    struct key_sample sample = {.session = session};
    uint64_t cursor = next_random(&session->random) % ((uint64_t)session->store->shard_count << 32);

    /* Reservoir sampling among the keys that follow a random position. The scan drops garbage,
     * which lowers the count, so the loop ends even if there is nothing else. */
    for (size_t scans = 0; needs_more_keys(&sample); scans++) {
        if (scans >= BRIEF_SCANS && (sample.seen || may_give_up))
            break;
        cursor = store_scan(session, cursor, MAX_SAMPLED, sample_key, &sample);
    }
    *item = sample.chosen;
    session->op.in_use = item->ref;
    return sample.seen;
}

bool store_random(struct store_session *session, struct store_item *item)
{
    return pick_key(session, store_keeps_expired(session), item);
}

bool store_try_random(struct store_session *session, struct store_item *item)
{
    return pick_key(session, true, item);
}
