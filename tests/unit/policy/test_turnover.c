/* PLRUm's guarantee, in the real store: a key stays until a fifth of the cache has turned over. */
#include "store/store.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

enum { LIMIT = 8 * MIB, MAX_KEYS = 200000, MAX_VALUE = 40000, OVERHEAD = 12, HOUR = 3600000 };
enum { HOT_IDS = 1 << 30, OTHER_IDS = 1 << 29 };

/* Keys that are written once, in the order of their ids, beside hot keys that are read in turn. */
struct stream {
    struct fixture f;
    msec_t deadline;
    size_t life;         /* a key must outlast the writing of so many bytes */
    uint32_t next;       /* the next id */
    uint32_t oldest;     /* the first id that must still be there */
    size_t since_oldest; /* the bytes from it on */
    uint32_t hot_keys, hot_reads;
    size_t hot_len, hot_credit;
    uint32_t bytes[MAX_KEYS];
};

static struct stream *stream_open(const char *policy, unsigned shards)
{
    struct stream *stream = test_calloc(1, sizeof *stream);

    stream->f = fixture_open(LIMIT, shards, policy_named(policy));
    stream->life = LIMIT / 5;
    lock_all(stream->f.session);
    return stream;
}

static void stream_close(struct stream *stream)
{
    assert_true(stats_of(stream->f.session).counters.evicted_keys > 0);
    fixture_close(&stream->f);
    test_free(stream);
}

static void put(struct stream *stream, uint32_t id, size_t len)
{
    static const char value[MAX_VALUE];
    struct store_key key = store_key(stream->f.session, &id, sizeof id);
    struct store_attrs attrs = {.deadline = stream->deadline};

    assert_int_equal(store_put(stream->f.session, &key, value, len, &attrs), STORE_OK);
}

static void delete_key(struct stream *stream, uint32_t id)
{
    struct store_key key = store_key(stream->f.session, &id, sizeof id);

    store_delete(stream->f.session, &key);
}

static void assert_present(struct stream *stream, uint32_t id, bool is_use)
{
    struct store_key key = store_key(stream->f.session, &id, sizeof id);
    struct store_item item;

    assert_true((is_use ? store_get : store_peek)(stream->f.session, &key, &item));
}

static void write_key(struct stream *stream, size_t len)
{
    enum { HOT_READS_PER_TURNOVER = 20 };
    size_t bytes = len + OVERHEAD;

    for (stream->since_oldest += bytes; stream->since_oldest > stream->life; stream->oldest++) {
        assert_present(stream, stream->oldest, false);
        stream->since_oldest -= stream->bytes[stream->oldest];
    }
    assert_true(stream->next < MAX_KEYS);
    stream->bytes[stream->next] = (uint32_t)bytes;
    put(stream, stream->next++, len);

    stream->hot_credit += bytes * stream->hot_keys * HOT_READS_PER_TURNOVER;
    for (; stream->hot_credit >= LIMIT; stream->hot_credit -= LIMIT, stream->hot_reads++) {
        if (stream->hot_reads < stream->hot_keys)
            put(stream, HOT_IDS + stream->hot_reads, stream->hot_len);
        else
            assert_present(stream, HOT_IDS + stream->hot_reads % stream->hot_keys, true);
    }
}

/* Writes values of `len` bytes that add up to `percent` of the limit. */
static void write_keys(struct stream *stream, size_t percent, size_t len)
{
    for (size_t count = LIMIT / 100 * percent / (len + OVERHEAD); count; count--)
        write_key(stream, len);
}

TEST(from_the_first_fill_on_with_any_number_of_shards)
{
    for (unsigned shards = 1; shards <= 16; shards *= 4) {
        struct stream *stream = stream_open("plrum", shards);

        write_keys(stream, 250, 200);
        stream_close(stream);
    }
}

TEST(when_values_change_their_size)
{
    static const struct {
        size_t percent, len;
    } phases[][2] = {
        {{90, 10000}, {100, 100}},
        {{210, 10000}, {100, 100}},
        {{10, 30}, {200, 10000}},
        {{130, 100}, {200, 10000}},
    };

    for (size_t i = 0; i < 2 * COUNT_OF(phases); i++) {
        struct stream *stream = stream_open("plrum", i % 2 ? 4 : 1);

        for (size_t phase = 0; phase < 2; phase++)
            write_keys(stream, phases[i / 2][phase].percent, phases[i / 2][phase].len);
        stream_close(stream);
    }
}

/* The sizes are few, or partly filled pages would take much of so small a cache. */
TEST(with_mixed_sizes)
{
    struct stream *stream = stream_open("plrum", 2);

    while (stream->next < 60000)
        write_key(stream, random_below(50) ? 50 << random_below(3) : MAX_VALUE >> random_below(3));
    stream_close(stream);
}

TEST(beside_keys_in_constant_use)
{
    static const struct {
        uint32_t hot_keys;
        size_t hot_len, len;
    } cases[] = {{7000, 500, 500}, {10000, 30, 10000}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct stream *stream = stream_open("plrum", 1);

        stream->hot_keys = cases[i].hot_keys;
        stream->hot_len = cases[i].hot_len;
        write_keys(stream, 300, cases[i].len);
        stream_close(stream);
    }
}

/* The idle keys are about a fifth of the cache, so the stream ends before they are all gone. */
TEST(while_most_of_the_cache_is_read_again_and_again)
{
    struct stream *stream = stream_open("plrum", 1);

    stream->hot_keys = stream->hot_reads = 12000;
    stream->hot_len = 500;
    for (uint32_t id = 0; id < stream->hot_keys / 3; id++)
        put(stream, OTHER_IDS + id, 500);
    for (uint32_t id = 0; id < 4 * stream->hot_keys; id++)
        put(stream, HOT_IDS + id % stream->hot_keys, 500);
    stream->life = LIMIT / 7;
    write_keys(stream, 16, 500);
    stream_close(stream);
}

TEST(after_nearly_all_keys_were_read)
{
    struct stream *stream = stream_open("plrum", 2);

    write_keys(stream, 100, 500);
    for (unsigned percent = 70; percent <= 100; percent += 5) {
        for (uint32_t id = 0; id < stream->next; id++) {
            struct store_key key = store_key(stream->f.session, &id, sizeof id);

            if (random_below(100) < percent)
                store_get(stream->f.session, &key, &(struct store_item){0});
        }
        /* The keys that were written before are now the least recently used. */
        stream->oldest = stream->next;
        stream->since_oldest = 0;
        write_keys(stream, 30, 500);
    }
    stream_close(stream);
}

TEST(among_the_keys_with_a_ttl_however_little_of_the_cache_they_have)
{
    struct stream *stream = stream_open("volatile-lru", 1);

    for (uint32_t id = 0; id < LIMIT / 4 * 3 / MAX_VALUE; id++)
        put(stream, OTHER_IDS + id, MAX_VALUE);
    stream->deadline = HOUR;
    stream->life = LIMIT / 6 / 5;
    write_keys(stream, 60, 100);
    stream_close(stream);
}

TEST(locks_that_are_released_again_age_nothing)
{
    struct stream *stream = stream_open("plrum", 1);

    write_keys(stream, 150, 1000);
    for (uint32_t id = OTHER_IDS; id < OTHER_IDS + 20000; id++) {
        put(stream, id, 1000);
        delete_key(stream, id);
    }
    write_keys(stream, 30, 1000);
    stream_close(stream);
}

TEST(across_merges_of_the_index)
{
    enum { TINY = 60000 };
    struct stream *stream = stream_open("plrum", 1);

    for (uint32_t id = 0; id < TINY; id++)
        put(stream, OTHER_IDS + id, 0);
    write_keys(stream, 80, 1000);

    size_t index_bytes = stats_of(stream->f.session).index_bytes;

    for (uint32_t id = 0; id < TINY; id++)
        delete_key(stream, OTHER_IDS + id);
    finish_maintenance(stream->f.session);
    assert_true(stats_of(stream->f.session).index_bytes < index_bytes / 2);
    write_keys(stream, 60, 1000);
    stream_close(stream);
}

TEST(for_keys_written_after_a_change_of_policy)
{
    struct stream *stream = stream_open("s3-clock", 2);

    for (uint32_t id = 0; id < LIMIT / 10 * 9 / 500; id++)
        put(stream, OTHER_IDS + id, 500);
    assert_true(store_set_policy(stream->f.session, policy_named("plrum")));
    write_keys(stream, 100, 500);
    stream_close(stream);
}
