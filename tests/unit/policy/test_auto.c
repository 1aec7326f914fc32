/* The policy `auto` beside plrum, in full stores of values that compress. */
#include <math.h>

#include "store/compression.h"
#include "store/forecast.h"
#include "store/util/bits.h"
#include "tests/unit/support/compressible.h"
#include "tests/unit/support/unit.h"

#define LIMIT (8 * MIB)
#define VALUE_BYTES 4000
#define HELD 10000 /* about as many keys as fit */
#define UNUSED_KEYS BIT(32)

struct cache {
    struct fixture f;
    uint64_t random, requests, next_key;
};

static struct cache cache_open(const char *policy)
{
    struct store *store = store_open(&(struct store_options){
        .limit = LIMIT, .shards = 2, .seed = 1, .policy = policy_named(policy), .forecast = true});

    assert_non_null(store);
    store_set_compression(store, true);
    return (struct cache){{store, store_session_open(store)}, .next_key = UNUSED_KEYS};
}

enum action { READ = 1, WRITE = 2, READ_OR_WRITE = READ | WRITE, SMALL = 4 };

/* Returns true for a hit. */
static bool request(struct cache *cache, unsigned action, uint64_t number)
{
    struct store_session *session = cache->f.session;
    struct store_key key = store_key(session, &number, sizeof number);
    struct store_item item;
    char value[VALUE_BYTES];

    store_set_time(session, 1 + (msec_t)(cache->requests / 100));
    if (cache->requests++ % 2000 == 0)
        finish_maintenance(session);
    store_unlock(session);
    store_want(session, key.hash);
    store_lock(session);

    bool is_hit = action & READ && store_get(session, &key, &item);

    if (action & WRITE && !is_hit) {
        compressible_fill(value, sizeof value, 0, number);
        assert_int_equal(store_put(session, &key, value, action & SMALL ? 100 : sizeof value,
                                   &(struct store_attrs){0}),
                         STORE_OK);
    }
    store_unlock(session);
    store_compress(session);
    return is_hit;
}

/* These two return the misses. */
static size_t run_zipf(struct cache *cache, size_t reads)
{
    size_t misses = 0;

    while (reads--) {
        double uniform = (double)next_random(&cache->random) * 0x1p-64;

        misses += !request(cache, READ_OR_WRITE,
                           (uint64_t)pow(1 + uniform * (pow(20.0 * HELD, 0.1) - 1), 10));
    }
    return misses;
}

/* Each key is written, and read once when a fifth of the cache has been written after it. */
static size_t run_read_back(struct cache *cache, size_t writes)
{
    size_t misses = 0;

    for (size_t i = 0; i < writes; i++) {
        request(cache, WRITE, ++cache->next_key);
        misses += i >= HELD / 5 && !request(cache, READ, cache->next_key - HELD / 5);
    }
    return misses;
}

static struct store_admission choice(const struct cache *cache)
{
    return store_forecast(cache->f.store).admission;
}

TEST(it_saves_what_plrum_foretells_and_follows_the_traffic)
{
    struct cache plrum = cache_open("plrum"), chooser = cache_open("auto");

    run_zipf(&plrum, 10 * HELD);
    run_zipf(&chooser, 10 * HELD);

    double saved = 1 - (double)run_zipf(&chooser, 5 * HELD) / (double)run_zipf(&plrum, 5 * HELD);
    struct store_stats stats = stats_of(chooser.f.session);
    uint64_t plain = stats.dbs[0].keys - stats.compression.values;

    print_message("saved %.3f, foretold %.3f; %d of %d plain\n", saved, choice(&plrum).saved_misses,
                  (int)plain, (int)stats.dbs[0].keys);
    assert_true(saved > 0.04 && fabs(saved - choice(&plrum).saved_misses) < 0.05);
    assert_true(choice(&chooser).is_selective && choice(&chooser).saved_admissions > 0.6);
    assert_in_range(plain, stats.dbs[0].keys / 200, stats.dbs[0].keys / 20);

    assert_in_range(run_read_back(&chooser, HELD), 0, HELD / 4);
    assert_false(choice(&chooser).is_selective);
    assert_int_equal(run_read_back(&chooser, HELD), 0);
    for (int turn = 0; !choice(&chooser).is_selective || turn < 3; turn++) {
        assert_in_range(turn, 0, 30);
        run_zipf(&chooser, HELD);
    }
    fixture_close(&plrum.f);
    fixture_close(&chooser.f);
}

TEST(keys_that_are_read_back_once_survive_from_the_start)
{
    struct cache cache = cache_open("auto");

    assert_int_equal(run_read_back(&cache, 3 * HELD), 0);
    assert_true(stats_of(cache.f.session).counters.evicted_keys > HELD);
    fixture_close(&cache.f);
}

TEST(a_load_is_admitted_whatever_was_chosen_before)
{
    struct cache cache = cache_open("auto");
    size_t hits = 0;

    run_zipf(&cache, 6 * HELD);
    assert_true(choice(&cache).is_selective);
    for (uint64_t i = 0; i < HELD / 2; i++)
        request(&cache, WRITE, UNUSED_KEYS + i);
    for (uint64_t i = 0; i < HELD / 2; i++)
        hits += request(&cache, READ, UNUSED_KEYS + i);
    assert_in_range(hits, HELD / 4, HELD / 2);
    fixture_close(&cache.f);
}

TEST(small_entries_need_not_show_their_worth)
{
    enum { PAIRS = 500 };
    struct cache cache = cache_open("auto");
    size_t small = 0, large = 0;

    run_zipf(&cache, 6 * HELD);
    for (uint64_t i = 0; i < PAIRS; i++) {
        request(&cache, READ_OR_WRITE | SMALL, UNUSED_KEYS + 2 * i);
        request(&cache, READ_OR_WRITE, UNUSED_KEYS + 2 * i + 1);
    }
    for (uint64_t i = 0; i < PAIRS; i++) {
        small += request(&cache, READ, UNUSED_KEYS + 2 * i);
        large += request(&cache, READ, UNUSED_KEYS + 2 * i + 1);
    }
    assert_int_equal(small, PAIRS);
    assert_in_range(large, 0, PAIRS / 2);
    fixture_close(&cache.f);
}
