/* Reads without a lock, while other threads do all that moves or frees an entry or an index. */
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "store/compression.h"
#include "store/operation.h"
#include "tests/unit/support/compressible.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

#define MAX_THREADS 16
#define SHARDS 4
#define LIMIT (10 * MIB)
#define LOWER_LIMIT (7 * MIB)
#define PAIRS 40000
#define HOT_PAIRS 16
#define WRITES_PER_ROUND 12000 /* of all threads together */
#define READS_PER_WRITE 4
#define MAX_TEXT 1500
#define TEXT_BYTES (64 * KIB)

/* The two keys of a pair are written together. An operation that is undone writes odd versions. */
struct header {
    uint32_t id, version, flushes;
};

struct value {
    struct header header;
    char text[MAX_TEXT];
};

/* cmocka's assertions may only run on the main thread, so a worker counts what it sees. */
struct worker {
    pthread_t thread;
    struct store_session *session;
    uint64_t random;
    size_t writes, copies, wrong;
};

static char text[TEXT_BYTES + MAX_TEXT];
static uint32_t versions[PAIRS], flushes; /* guarded by the shards' locks */
/* What a client would have been told of, since it is set after the unlock. */
static _Atomic uint32_t known_versions[PAIRS], known_flushes;

/* Returns the value's size. Its text follows from its header. */
static size_t make_value(struct value *value, struct header header)
{
    uint64_t bits = (uint64_t)header.id << 32 | header.version;
    size_t len = next_random(&bits) % (header.id % 4 ? 100 : MAX_TEXT);

    value->header = header;
    memcpy(value->text, text + next_random(&bits) % TEXT_BYTES, len);
    return sizeof header + len;
}

static uint32_t choose_pair(struct worker *worker)
{
    uint64_t bits = next_random(&worker->random);

    return (uint32_t)((bits >> 8) % (bits % 2 ? HOT_PAIRS : PAIRS));
}

static void write_pair(struct worker *worker, uint32_t pair)
{
    struct store_session *session = worker->session;
    uint32_t ids[] = {2 * pair, 2 * pair + 1};
    struct store_key keys[] = {store_key(session, &ids[0], sizeof *ids),
                               store_key(session, &ids[1], sizeof *ids)};
    bool commits = next_random(&worker->random) % 8, is_written = true;
    struct value value;

    store_want(session, keys[0].hash);
    store_want(session, keys[1].hash);
    store_lock(session);

    uint32_t version = (versions[pair] += 2) + !commits;

    store_begin_undoable(session);
    for (size_t i = 0; i < COUNT_OF(keys) && is_written; i++) {
        size_t size = make_value(&value, (struct header){ids[i], version, flushes});

        is_written = store_put(session, &keys[i], (const char *)&value, size,
                               &(struct store_attrs){0}) == STORE_OK;
    }
    (commits && is_written ? store_commit : store_undo)(session);
    store_unlock(session);
    if (commits && is_written)
        known_versions[pair] = version;
}

/* Returns the version that was read, or `least` if there is none. */
static uint32_t read_key(struct worker *worker, uint32_t id, uint32_t least)
{
    struct store_key key = store_key(worker->session, &id, sizeof id);
    uint32_t least_flushes = known_flushes;
    struct value value, expected;
    struct store_item item;

    if (!store_copy_key(worker->session, &key, STORE_COPY_VALUE) ||
        !store_get(worker->session, &key, &item))
        return least;
    worker->copies++;
    store_read(worker->session, &item, 0, MIN(item.size, sizeof value), &value);
    worker->wrong += value.header.id != id || value.header.version % 2 ||
                     value.header.version < least || value.header.flushes < least_flushes ||
                     make_value(&expected, value.header) != item.size ||
                     memcmp(&value, &expected, item.size) != 0;
    return value.header.version;
}

static void read_pair(struct worker *worker, uint32_t pair)
{
    uint32_t first = 2 * pair + (uint32_t)(next_random(&worker->random) % 2);
    struct store_hint hint = {.hash = store_hash(worker->session, &first, sizeof first)};

    store_prefetch(worker->session, &hint, 1);
    read_key(worker, first ^ 1, read_key(worker, first, known_versions[pair]));
}

static void *run_worker(void *context)
{
    static _Atomic msec_t now;
    struct worker *worker = context;

    for (size_t step = 0; step < worker->writes; step++) {
        for (size_t i = 0; i < READS_PER_WRITE; i++)
            read_pair(worker, choose_pair(worker));
        write_pair(worker, choose_pair(worker));
        store_compress(worker->session);
        if (step % 256 == 0) {
            store_set_time(worker->session, atomic_fetch_add(&now, 100) + 100);
            store_tick(worker->session);
        }
        if (step % 4 == 0)
            store_maintain(worker->session);
    }
    return NULL;
}

static void flush(struct store_session *session, bool swaps)
{
    lock_all(session);
    if (swaps)
        store_swap(session, 0, 1);
    store_select(session, swaps);
    store_flush(session);
    store_select(session, 0);

    uint32_t count = ++flushes;

    store_unlock(session);
    known_flushes = count;
}

static void set_policy(struct store_session *session, const char *name)
{
    lock_all(session);
    assert_true(store_set_policy(session, policy_named(name)));
    store_unlock(session);
}

/* The main thread's part of a round, while the workers run. */
static void disturb(struct fixture *f, unsigned round)
{
    static const char *const policies[] = {"lru", "bplru", "clock", "plrum"};

    assert_true(store_set_limit(f->store, round % 8 < 5 ? LIMIT : LOWER_LIMIT));
    if (round % 2)
        set_policy(f->session, policies[round / 2 % COUNT_OF(policies)]);
    if (round == 7 || round == 9)
        flush(f->session, round == 7);
}

static void check_with(unsigned threads)
{
    struct fixture f = fixture_open(LIMIT, SHARDS, store_policies);
    struct worker workers[MAX_THREADS];
    size_t copies = 0, compressed = 0;

    compressible_fill(text, sizeof text, 0, 0);
    store_set_compression(f.store, true);
    for (unsigned i = 0; i < threads; i++) {
        workers[i] = (struct worker){.session = store_session_open(f.store),
                                     .random = random_bits(),
                                     .writes = WRITES_PER_ROUND / threads};
        store_share_maintenance(workers[i].session, i, threads);
    }
    for (unsigned round = 0; round < 10; round++) {
        store_unlock(f.session);
        for (struct worker *worker = workers; worker < workers + threads; worker++)
            assert_int_equal(pthread_create(&worker->thread, NULL, run_worker, worker), 0);
        disturb(&f, round);
        for (struct worker *worker = workers; worker < workers + threads; worker++)
            pthread_join(worker->thread, NULL);
        compressed += stats_of(f.session).compression.values;
    }
    for (struct worker *worker = workers; worker < workers + threads; worker++) {
        store_session_close(worker->session);
        assert_int_equal(worker->wrong, 0);
        copies += worker->copies;
    }
    assert_true(copies > WRITES_PER_ROUND && compressed > 0);
    assert_true(stats_of(f.session).counters.evicted_keys > 0);
    fixture_close(&f);
}

TEST(two_threads_read_only_whole_and_current_values)
{
    check_with(2);
}

TEST(four_threads_read_only_whole_and_current_values)
{
    check_with(4);
}

TEST(sixteen_threads_read_only_whole_and_current_values)
{
    check_with(MAX_THREADS);
}

TEST(a_read_without_the_lock_keeps_its_key_from_eviction)
{
    static const char *const policies[] = {"plrum", "bplru", "clock"};

    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        struct fixture f = fixture_open(4 * MIB, 1, policy_named(policies[i]));
        struct store_item item;
        size_t misses = 0;

        for (uint32_t id = 0; id < 300000; id++) {
            uint32_t hot_id = id % 100;
            struct store_key key = store_key(f.session, &id, sizeof id);
            struct store_key hot = store_key(f.session, &hot_id, sizeof hot_id);

            lock_all(f.session);
            store_put(f.session, &key, text, 40, &(struct store_attrs){0});
            store_unlock(f.session);
            assert_true(store_copy_key(f.session, &hot, STORE_COPY_VALUE));
            misses += !store_get(f.session, &hot, &item) && id == 299900 + hot_id;
        }
        assert_true(stats_of(f.session).counters.evicted_keys > 200000);
        assert_in_range(misses, 0, i ? 20 : 0); /* only PLRUm has a guarantee */
        fixture_close(&f);
    }
}
