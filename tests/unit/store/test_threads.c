/* Threads that hold several shards, and must take memory from the shards that others hold. */
#include <pthread.h>

#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

#define THREADS 4
#define SHARDS 8
#define LIMIT (8 * MIB)
#define LARGE (LIMIT / SHARDS * 5 / 4)
#define STEPS 2000

/* cmocka's assertions may only run on the main thread, so a writer counts its failures. */
struct writer {
    pthread_t thread;
    struct store_session *session;
    uint64_t random;
    size_t refused, torn;
    char value[LARGE];
};

static struct store_pair pair_at(const void *pairs, size_t number)
{
    return ((const struct store_pair *)pairs)[number];
}

/* The last byte of the value, or -1 if the key is gone. */
static int mark_of(struct store_session *session, const struct store_key *key)
{
    struct store_item item;
    unsigned char mark;

    if (!store_get(session, key, &item))
        return -1;
    store_read(session, &item, item.size - 1, 1, &mark);
    return mark;
}

/* The two keys of a pair are written atomically, so their last bytes must never differ. */
static void write_pair(struct writer *writer, size_t len)
{
    struct store_session *session = writer->session;
    uint64_t first = next_random(&writer->random) % 500 * 2, ids[] = {first, first + 1};
    char mark = (char)next_random(&writer->random);
    struct store_pair pairs[] = {
        {store_key(session, &ids[0], sizeof ids[0]), writer->value, len, NO_DEADLINE},
        {store_key(session, &ids[1], sizeof ids[1]), &mark, 1, NO_DEADLINE},
    };

    writer->value[len - 1] = mark;
    store_want(session, pairs[0].key.hash);
    store_want(session, pairs[1].key.hash);
    store_lock(session);

    int one = mark_of(session, &pairs[0].key), other = mark_of(session, &pairs[1].key);

    writer->torn += one >= 0 && other >= 0 && one != other;
    writer->refused += store_put_all(session, 2, pair_at, pairs) != STORE_OK;
    store_unlock(session);
}

static void *run_writer(void *context)
{
    struct writer *writer = context;

    for (size_t step = 0; step < STEPS; step++)
        write_pair(writer, step % 40 ? 1 + next_random(&writer->random) % 3000 : LARGE);
    return NULL;
}

TEST(values_beyond_a_shards_share_are_written_without_deadlock)
{
    static struct writer writers[THREADS];
    struct fixture f = fixture_open(LIMIT, SHARDS, store_policies);

    for (struct writer *writer = writers; writer < writers + THREADS; writer++) {
        writer->session = store_session_open(f.store);
        writer->random = random_bits();
        assert_int_equal(pthread_create(&writer->thread, NULL, run_writer, writer), 0);
    }
    for (struct writer *writer = writers; writer < writers + THREADS; writer++) {
        pthread_join(writer->thread, NULL);
        store_session_close(writer->session);
    }
    for (struct writer *writer = writers; writer < writers + THREADS; writer++) {
        assert_int_equal(writer->torn, 0);
        assert_int_equal(writer->refused, 0);
    }
    assert_true(stats_of(f.session).counters.evicted_keys > 0);
    fixture_close(&f);
}
