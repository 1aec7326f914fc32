/* Which keys volatile-ttl and allkeys-random choose, in the real store. */
#include "store/policy/policy.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

#define STRIDE 7919 /* prime to every count of keys, so that they are written in no order */

static const struct store_policy by_ttl = {"ttl", &policy_ttl, EVICT_EXPIRING, false};
static const struct store_policy at_random = {"random", &policy_random, EVICT_ANY, false};

static struct fixture open_locked(const struct store_policy *policy)
{
    struct fixture f = fixture_open(64 * MIB, 1, policy);

    store_set_time(f.session, 1);
    lock_all(f.session);
    return f;
}

static void put(struct fixture f, uint32_t id, msec_t deadline)
{
    struct store_key key = store_key(f.session, &id, sizeof id);

    assert_int_equal(store_put(f.session, &key, "", 0, &(struct store_attrs){.deadline = deadline}),
                     STORE_OK);
}

/* The deadline of key N is `base` + N. The newest key is protected, so one with no deadline is
 * written last. */
static void put_shuffled(struct fixture f, uint32_t count, msec_t base)
{
    for (uint64_t i = 0; i < count; i++)
        put(f, (uint32_t)(i * STRIDE % count), base + (msec_t)(i * STRIDE % count));
    put(f, count, NO_DEADLINE);
}

static uint32_t count_held(struct fixture f, uint32_t first, uint32_t end)
{
    struct store_item item;
    uint32_t held = 0;

    for (uint32_t id = first; id < end; id++) {
        struct store_key key = store_key(f.session, &id, sizeof id);

        held += store_peek(f.session, &key, &item);
    }
    return held;
}

static void evict(struct fixture f, uint32_t count)
{
    while (count--)
        assert_true(store_evict(f.session, 0));
}

TEST(ttl_evicts_in_the_order_of_deadlines_and_then_stops)
{
    enum { KEYS = 10000 };
    struct fixture f = open_locked(&by_ttl);

    put_shuffled(f, KEYS, 1000);
    for (uint32_t id = 0; id < KEYS; id++) {
        evict(f, 1);
        assert_int_equal(count_held(f, id, id + 1), 0);
    }
    assert_false(store_evict(f.session, 0));
    assert_int_equal(count_held(f, KEYS, KEYS + 1), 1);
    fixture_close(&f);
}

TEST(ttl_passes_over_the_newest_key)
{
    struct fixture f = open_locked(&by_ttl);

    put_shuffled(f, 1000, 1000);
    put(f, 5000, 10);
    evict(f, 10);
    assert_int_equal(count_held(f, 5000, 5001), 1);
    assert_int_equal(count_held(f, 0, 10), 0);
    fixture_close(&f);
}

TEST(ttl_samples_a_large_shard_whose_deadlines_were_all_extended)
{
    enum { KEYS = 400000, EVICTED = KEYS / 20 };
    struct fixture f = open_locked(&by_ttl);

    put_shuffled(f, KEYS, 1000);
    put_shuffled(f, KEYS, 10 * KEYS);
    evict(f, EVICTED);
    assert_in_range(count_held(f, 0, EVICTED), 0, EVICTED / 20);
    /* Until the bounds of all groups have been corrected, a few victims are late ones. */
    assert_in_range(KEYS - 2 * EVICTED - count_held(f, 2 * EVICTED, KEYS), 0, EVICTED / 100);
    fixture_close(&f);
}

TEST(ttl_finds_the_last_deadline_after_the_others_were_removed)
{
    enum { KEYS = 10000 };
    struct fixture f = open_locked(&by_ttl);

    put_shuffled(f, KEYS, 1000);
    for (uint32_t id = 0; id < KEYS - 1; id++)
        put(f, id, NO_DEADLINE);
    evict(f, 1);
    assert_int_equal(count_held(f, 0, KEYS - 1), KEYS - 1);
    fixture_close(&f);
}

TEST(random_evicts_old_and_new_keys_alike_down_to_the_last)
{
    enum { KEYS = 20000, PART = KEYS / 10 };
    struct fixture f = open_locked(&at_random);

    for (uint32_t id = 0; id < KEYS; id++)
        put(f, id, NO_DEADLINE);
    evict(f, KEYS / 2);
    for (uint32_t first = 0; first < KEYS; first += PART)
        assert_in_range(count_held(f, first, first + PART), PART * 45 / 100, PART * 55 / 100);
    evict(f, KEYS / 2);
    assert_int_equal(store_count(f.session), 0);
    fixture_close(&f);
}
