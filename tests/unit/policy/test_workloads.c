/* Where each policy wins and loses, in the real store. Margins are points of hit ratio. */
#include "store/store.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"
#include "tests/unit/support/workload.h"

#define ENTRIES 1500

static const char *const like_lru[] = {"plrum", "bplru", "clock", "planar", NULL};
static const char *const scan_resistant[] = {"lirs", "clock-pro", "s3-clock", "auto", NULL};

static void assert_beside_lru(enum workload workload, const char *const *names, int min, int max)
{
    double lru = workload_hits(workload, policy_named("lru"), ENTRIES);

    for (; *names; names++) {
        double gain = workload_hits(workload, policy_named(*names), ENTRIES) - lru;

        print_message("%s: %+.1f on lru's %.1f\n", *names, gain, lru);
        assert_true(gain >= min && gain <= max);
    }
}

TEST(on_zipf_frequency_gains_a_few_points)
{
    assert_beside_lru(ZIPF, like_lru, -2, 2);
    assert_beside_lru(ZIPF, scan_resistant, 4, 100);
}

TEST(a_hot_set_survives_scans_only_under_the_resistant_policies)
{
    assert_beside_lru(SCANS, like_lru, -3, 8);
    assert_beside_lru(SCANS, scan_resistant, 12, 100);
}

TEST(a_loop_defeats_recency)
{
    assert_true(workload_hits(LOOP, policy_named("lru"), ENTRIES) == 0);
    assert_beside_lru(LOOP, like_lru, 0, 25);
    assert_beside_lru(LOOP, scan_resistant, 20, 100);
}

TEST(records_push_out_index_pages_under_recency)
{
    assert_beside_lru(INDEX_PAGES, like_lru, -3, 3);
    assert_beside_lru(INDEX_PAGES, scan_resistant, 12, 100);
}

TEST(lirs_loses_when_keys_are_read_back_once)
{
    assert_beside_lru(READ_BACK, like_lru, -8, 1);
    assert_beside_lru(READ_BACK, (const char *[]){"auto", NULL}, -3, 1);
    assert_beside_lru(READ_BACK, (const char *[]){"lirs", NULL}, -100, -20);
}

/* Reads a key, and writes it if it is missing. */
static bool use(struct store_session *session, unsigned db, uint32_t id)
{
    struct store_key key = store_key(session, &id, sizeof id);
    struct store_item item;

    store_select(session, db);
    if (store_get(session, &key, &item))
        return true;
    assert_int_equal(store_put(session, &key, "", 0, &(struct store_attrs){0}), STORE_OK);
    return false;
}

TEST(an_idle_database_is_evicted_before_a_busy_one)
{
    for (const struct store_policy *policy = store_policies; policy->name; policy++) {
        if (policy->is_alias)
            continue;

        struct fixture f = fixture_open(8 * MIB, 1, policy);
        size_t misses = 0;

        lock_all(f.session);
        for (uint32_t id = 0; id < 2 * ENTRIES; id++)
            use(f.session, id / ENTRIES, id);
        for (uint32_t step = 0; step < 10 * ENTRIES; step++) {
            misses += !use(f.session, 1, ENTRIES + step % ENTRIES);
            if (step > 2 * ENTRIES && step % 20 == 0)
                assert_true(store_evict(f.session, 0));
        }
        print_message("%s: %zu misses\n", policy->name, misses);
        assert_in_range(misses, 0, ENTRIES / 10); /* random eviction would miss twice as often */
        fixture_close(&f);
    }
}

/* Like sessions beside cached pages: each round reads the hot keys, and then writes one large value
 * and some small ones. */
struct sessions {
    unsigned shards;
    uint32_t hot_keys;
    size_t small_values;
};

static void assert_hot_keys_survive(const char *policy, struct sessions load)
{
    enum { ROUNDS = 1500, MAX_SMALL = 800, MAX_LARGE = 300000 };
    static const char value[MAX_LARGE];
    struct fixture f = fixture_open(12 * MIB, load.shards, policy_named(policy));
    uint32_t next_id = load.hot_keys;
    size_t misses = 0;

    lock_all(f.session);
    for (size_t round = 0; round < ROUNDS; round++) {
        if (round == ROUNDS / 3)
            assert_true(stats_of(f.session).counters.evicted_keys > 0);
        for (uint32_t id = 0; id < load.hot_keys; id++)
            misses += !use(f.session, 0, id) && round > 0;
        for (size_t written = 0; written <= load.small_values; written++, next_id++) {
            struct store_key key = store_key(f.session, &next_id, sizeof next_id);
            size_t len = random_below(written ? MAX_SMALL : MAX_LARGE);

            assert_int_equal(store_put(f.session, &key, value, len, &(struct store_attrs){0}),
                             STORE_OK);
        }
    }
    assert_true(stats_of(f.session).counters.evicted_keys > ROUNDS * load.small_values);
    assert_int_equal(misses, 0);
    fixture_close(&f);
}

/* The index's blocks then hold one or two keys each, and one write takes several victims. */
TEST(keys_in_constant_use_survive_in_a_cache_of_a_few_hundred)
{
    struct sessions load = {.shards = 2, .hot_keys = 16, .small_values = 3};

    assert_hot_keys_survive("plrum", load);
    assert_hot_keys_survive("planar", load);
    assert_hot_keys_survive("lru", load);
}

/* The shards' shares of the hot keys differ by more than their counts of large values. */
TEST(keys_in_constant_use_survive_where_they_outnumber_the_large_values)
{
    struct sessions load = {.shards = 4, .hot_keys = 1000};

    assert_hot_keys_survive("plrum", load);
    assert_hot_keys_survive("lru", load);
}
