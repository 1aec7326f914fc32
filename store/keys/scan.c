/* Walking a database in hash order. */
#include "store/core/state.h"
#include "store/keys.h"

#define EMPTY_BUCKETS_PER_KEY 10 /* how far a scan goes for each key that it was asked for */
#define MOST_ENTRANTS 32

uint64_t store_count(const struct store_session *session)
{
    uint64_t keys = 0;

    for (size_t number = 0; number < session->store->shard_count; number++) {
        const struct table *table = held_shard(session, number)->tables[session->db];

        keys += table ? table->keys : 0;
    }
    return keys;
}

/* A scan's cursor is a shard number above a position in that shard's table. */
struct scan {
    struct store_session *session;
    store_visit_fn *visit;
    void *context;
    size_t work; /* left to do, in empty buckets */
    bool stopped;
};

static void spend(struct scan *scan, size_t work)
{
    scan->work -= MIN(scan->work, work);
}

/* Visits the keys from `position` to the end of its home bucket's range, wherever they have
 * overflowed to. Returns that end. The visitor may evict, so each slot is read afresh. */
static uint64_t scan_bucket(struct scan *scan, struct shard *shard, const struct table *table,
                            uint32_t position)
{
    uint32_t number = table_lookup(table, position);
    const struct segment *segment = index_segment(&shard->index, number);
    const struct bucket *buckets = segment->buckets;
    uint64_t end = (position | (segment_span(segment) / SEGMENT_BUCKETS - 1)) + 1;
    unsigned home = segment_home(segment, position), at = home;

    index_prefetch_entries(&shard->index, &buckets[(home + 1) % SEGMENT_BUCKETS], 1);
    do {
        FOR_EACH_BIT (i, bucket_used(&buckets[at])) {
            if (!buckets[at].tags[i] || scan->stopped)
                continue;

            struct place place = shard_place(shard, slot_at(number, at, i));
            uint32_t found = hash_position(entry_hash(&place.entry, shard->seed));
            struct store_item item;

            if (found < position || found >= end)
                continue;
            spend(scan, EMPTY_BUCKETS_PER_KEY);
            if (entry_is_expired(&place.entry, scan->session->visitor.now)) {
                shard_expire(shard, place.slot, &scan->session->visitor);
                continue;
            }
            session_pin(scan->session, &place, &item);
            scan->stopped = !scan->visit(scan->context, &item);
        }
    } while (buckets[at].overflow && (at = (at + 1) % SEGMENT_BUCKETS) != home);
    return end;
}

uint64_t store_scan(struct store_session *session, uint64_t cursor, size_t count,
                    store_visit_fn *visit, void *context)
{
    struct scan scan = {.session = session, .visit = visit, .context = context};
    uint64_t last = (uint64_t)session->store->shard_count << 32;

    if (__builtin_mul_overflow(count, EMPTY_BUCKETS_PER_KEY, &scan.work))
        scan.work = SIZE_MAX;
    while (cursor < last && scan.work && !scan.stopped) {
        struct shard *shard = held_shard(session, cursor >> 32);
        const struct table *table = shard->tables[session->db];
        uint32_t position = (uint32_t)cursor;

        cursor -= position;
        cursor += table && table->keys ? scan_bucket(&scan, shard, table, position) : BIT(32);
        /* A small database is scanned in one call, as users of Redis are used to. */
        spend(&scan, table && table->keys && table->segments > 1);
    }
    return cursor < last ? cursor : 0;
}

struct lottery {
    struct store_session *session;
    size_t entrants;
    struct store_item winner;
};

/* In a small database every key takes part, once. */
static bool is_open(const struct lottery *lottery)
{
    return lottery->entrants < MIN(store_count(lottery->session), MOST_ENTRANTS);
}

static bool enter_lottery(void *context, const struct store_item *item)
{
    struct lottery *lottery = context;

    if (next_random(&lottery->session->random) % ++lottery->entrants == 0)
        lottery->winner = *item;
    return is_open(lottery);
}

bool store_random(struct store_session *session, struct store_item *item)
{
    struct lottery lottery = {.session = session};
    uint64_t cursor = next_random(&session->random) % ((uint64_t)session->store->shard_count << 32);

    /* Draws among the keys that follow a random point. Those that have expired leave the count. */
    while (is_open(&lottery))
        cursor = store_scan(session, cursor, MOST_ENTRANTS, enter_lottery, &lottery);
    *item = lottery.winner;
    session->visitor.pinned = item->ref;
    return lottery.entrants;
}
