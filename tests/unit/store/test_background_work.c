/* Flushing by a pattern and changing the policy leave work for later. No single call may do much of
 * it, which these tests measure in keys and bytes. */
#include <string.h>

#include "store/changes.h"
#include "store/operation.h"
#include "store/pause.h"
#include "tests/unit/support/audit.h"
#include "tests/unit/support/byte_pattern.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

#define KEYS 70000 /* more than a store switches at once */

static const struct byte_pattern every_key = {0, 0}, odd_keys = {1, 1};
static char bytes[STORE_MAX_KEY];
static size_t matched_bytes;

static enum store_status put(struct fixture f, uint32_t id, msec_t deadline)
{
    struct store_key key = store_key(f.session, &id, sizeof id);

    return store_put(f.session, &key, &(uint64_t[]){random_bits(), random_bits()}, 16,
                     &(struct store_attrs){.deadline = deadline});
}

static bool has(struct fixture f, uint32_t id)
{
    struct store_key key = store_key(f.session, &id, sizeof id);

    return store_peek(f.session, &key, &(struct store_item){0});
}

static struct fixture open_with(size_t limit, const char *policy, uint32_t keys, msec_t deadline)
{
    struct fixture f = fixture_open(limit, 2, policy_named(policy));

    lock_all(f.session);
    for (uint32_t id = 0; id < keys; id++)
        assert_int_equal(put(f, id, deadline), STORE_OK);
    return f;
}

static uint64_t count_keys(struct fixture f)
{
    lock_all(f.session);
    return store_count(f.session);
}

/* Runs all the maintenance, and returns the most keys that one slice of it removed. */
static uint64_t largest_slice(struct fixture f)
{
    uint64_t largest = 0;

    store_unlock(f.session);
    store_tick(f.session);
    for (bool more = true; more;) {
        uint64_t before = count_keys(f);

        store_unlock(f.session);
        more = store_maintain(f.session);
        largest = MAX(largest, before - count_keys(f));
    }
    return largest;
}

static bool count_and_refuse(const void *compiled, const char *key, size_t len)
{
    (void)compiled, (void)key;
    matched_bytes += len;
    return false;
}

static void flush_nothing(struct fixture f)
{
    struct store_pattern pattern = {"", 0, 0, byte_pattern_compile, count_and_refuse, false};

    assert_int_equal(store_flush_matching(f.session, &pattern), STORE_OK);
    matched_bytes = 0;
}

TEST(a_pattern_is_swept_a_little_at_a_time_and_spares_later_writes)
{
    struct fixture f = open_with(16 * MIB, "plrum", KEYS, NO_DEADLINE);

    assert_int_equal(flush_by_byte(f.session, odd_keys), STORE_OK);
    assert_int_equal(count_keys(f), KEYS);
    assert_int_equal(put(f, 1, NO_DEADLINE), STORE_OK);
    assert_in_range(count_keys(f), KEYS - 30, KEYS);
    assert_in_range(largest_slice(f), 1, 500);
    assert_int_equal(count_keys(f), KEYS / 2 + 1);
    for (uint32_t id = 0; id < KEYS; id++)
        assert_int_equal(has(f, id), id == 1 || id % 2 == 0);
    assert_int_equal(stats_of(f.session).heap_bytes, 0);
    fixture_close(&f);
}

/* Returns the keys that are left. */
static uint64_t maintain_at(struct fixture f, msec_t now)
{
    store_set_time(f.session, now);
    finish_maintenance(f.session);
    return count_keys(f);
}

TEST(a_session_maintains_its_share_and_then_the_shards_that_are_overdue)
{
    for (unsigned index = 0; index < 2; index++) {
        struct fixture f = open_with(16 * MIB, "plrum", 10000, 1050);

        assert_int_equal(maintain_at(f, 1000), 10000);
        store_share_maintenance(f.session, index, 2);
        assert_in_range(maintain_at(f, 1100), 4500, 5500);
        assert_int_equal(maintain_at(f, 1200), 0);
        fixture_close(&f);
    }
}

TEST(a_lower_limit_shrinks_the_index_of_every_share)
{
    uint64_t kept[2];

    for (unsigned sessions = 1; sessions <= 2; sessions++) {
        struct fixture f = open_with(16 * MIB, "plrum", 5 * KEYS, NO_DEADLINE);

        store_share_maintenance(f.session, 0, sessions);
        assert_true(store_set_limit(f.store, 3 * MIB));
        kept[sessions - 1] = maintain_at(f, 1);
        fixture_close(&f);
    }
    assert_true(kept[1] > kept[0] * 9 / 10);
}

TEST(a_shard_that_is_held_long_is_left_for_the_next_tick)
{
    struct fixture f = open_with(16 * MIB, "plrum", 1000, 100);
    struct store_session *other = store_session_open(f.store);

    store_set_held_long(f.session, true);
    store_set_time(other, 1000);
    assert_false(store_maintain(other));
    store_set_held_long(f.session, false);
    store_session_close(other);
    fixture_close(&f);
}

TEST(a_slice_matches_few_long_keys)
{
    struct fixture f = open_with(64 * MIB, "plrum", 0, NO_DEADLINE);

    for (uint32_t id = 0; id < 600; id++) {
        struct store_key key = store_key(f.session, memcpy(bytes, &id, sizeof id), sizeof bytes);

        assert_int_equal(store_put(f.session, &key, "", 0, &(struct store_attrs){0}), STORE_OK);
    }
    flush_nothing(f);
    store_unlock(f.session);
    store_tick(f.session);
    for (size_t before = 0; store_maintain(f.session); before = matched_bytes)
        assert_in_range(matched_bytes - before, 0, 2 * sizeof bytes); /* one in each shard */
    assert_int_equal(matched_bytes, 600 * sizeof bytes);
    fixture_close(&f);
}

TEST(writes_to_a_full_cache_give_up_on_a_pattern_that_frees_nothing)
{
    struct fixture f = open_with(2 * MIB, "plrum", 3 * KEYS, NO_DEADLINE);

    flush_nothing(f);
    for (uint32_t id = 3 * KEYS; id < 3 * KEYS + 1000; id++)
        assert_int_equal(put(f, id, NO_DEADLINE), STORE_OK);
    assert_in_range(matched_bytes / sizeof(uint32_t), 1000, 3000);
    fixture_close(&f);
}

TEST(writes_to_a_full_cache_take_the_memory_of_a_pattern_first)
{
    struct fixture f = open_with(2 * MIB, "plrum", 3 * KEYS, NO_DEADLINE);
    uint32_t written = (uint32_t)count_keys(f) / 4;

    assert_int_equal(flush_by_byte(f.session, odd_keys), STORE_OK);

    uint64_t evicted = stats_of(f.session).counters.evicted_keys;

    for (uint32_t i = 0; i < written; i++)
        assert_int_equal(put(f, 4 * KEYS + 2 * i, NO_DEADLINE), STORE_OK);
    assert_int_equal(stats_of(f.session).counters.evicted_keys, evicted);
    fixture_close(&f);
}

TEST(keys_expire_while_patterns_keep_coming)
{
    struct fixture f = open_with(16 * MIB, "plrum", KEYS, 100);

    store_set_time(f.session, 101);
    for (size_t slices = 0; count_keys(f); slices++) {
        assert_in_range(slices, 0, KEYS / 100);
        flush_nothing(f);
        store_unlock(f.session);
        store_maintain(f.session);
    }
    assert_int_equal(stats_of(f.session).counters.expired_keys, KEYS);
    fixture_close(&f);
}

static void count_removal(void *count, const struct store_change *change)
{
    *(size_t *)count += change->kind == CHANGE_EXPIRED || change->kind == CHANGE_EVICTED;
}

TEST(a_flushed_key_is_not_reported_as_expired_or_evicted)
{
    struct fixture f = open_with(16 * MIB, "plrum", 1000, 100);
    size_t reported = 0;

    store_set_observer(f.store, count_removal, &reported);
    store_observe(f.store, 1);
    assert_int_equal(flush_by_byte(f.session, odd_keys), STORE_OK);
    while (store_evict(f.session, 0))
        continue;
    store_set_time(f.session, 101);
    finish_maintenance(f.session);
    assert_int_equal(count_keys(f), 0);
    assert_int_equal(reported, 500);
    fixture_close(&f);
}

TEST(the_search_for_a_random_key_can_give_up)
{
    struct fixture f = open_with(16 * MIB, "plrum", KEYS, NO_DEADLINE);
    struct store_item item;

    assert_int_equal(flush_by_byte(f.session, every_key), STORE_OK);
    assert_false(store_try_random(f.session, &item));
    assert_in_range(count_keys(f), KEYS - 2000, KEYS - 1);
    assert_int_equal(put(f, 1, NO_DEADLINE), STORE_OK);
    assert_true(store_random(f.session, &item));
    fixture_close(&f);
}

/* The search deletes the keys that the patterns match, and the journal evicts to record that. */
TEST(a_random_key_outlasts_the_search_in_a_full_undoable_store)
{
    struct fixture f = open_with(2 * MIB, "plrum", 0, NO_DEADLINE);
    struct store_item item, found;
    uint32_t next_id = 0, id;

    for (int round = 0; round < 500; round++) {
        for (uint64_t evicted = stats_of(f.session).counters.evicted_keys;
             stats_of(f.session).counters.evicted_keys == evicted;) {
            for (int i = 0; i < 100; i++, next_id++) {
                struct store_key key = store_key(f.session, &next_id, sizeof next_id);

                assert_int_equal(store_put(f.session, &key, bytes, 200, &(struct store_attrs){0}),
                                 STORE_OK);
            }
        }
        store_begin_undoable(f.session);
        for (uint8_t bit = 1; bit <= 8; bit *= 2)
            assert_int_equal(flush_by_byte(f.session, (struct byte_pattern){bit, bit}), STORE_OK);
        assert_true(store_random(f.session, &item));
        assert_int_equal(store_key_len(f.session, &item), sizeof id);
        store_read_key(f.session, &item, &id);

        struct store_key key = store_key(f.session, &id, sizeof id);

        assert_true(store_peek(f.session, &key, &found));
        assert_int_equal(found.ref, item.ref);
        store_undo(f.session);
    }
    fixture_close(&f);
}

TEST(a_larger_policy_takes_its_memory_a_little_at_a_time)
{
    struct fixture f = open_with(8 * MIB, "plrum", 5 * KEYS, NO_DEADLINE);
    uint64_t keys = count_keys(f);
    size_t small = stats_of(f.session).index_bytes;

    assert_true(store_set_policy(f.session, policy_named("lru")));
    assert_int_equal(count_keys(f), keys);
    assert_in_range(largest_slice(f), 1, keys / 25);
    assert_true(stats_of(f.session).index_bytes > small + MIB);

    assert_true(store_set_policy(f.session, policy_named("plrum")));
    assert_true(stats_of(f.session).index_bytes > small + MIB);
    finish_maintenance(f.session);
    assert_in_range(stats_of(f.session).index_bytes, 1, small);
    fixture_close(&f);
}

static int64_t no_patience(void *context)
{
    (void)context;
    return 0;
}

TEST(a_large_write_evicts_over_many_attempts_and_others_do_not_take_what_it_has_freed)
{
    struct fixture f = open_with(8 * MIB, "plrum", 5 * KEYS, NO_DEADLINE);
    struct store_key key = store_key(f.session, "large", 5);
    uint32_t attempts = 0;

    store_set_patience(f.session, no_patience, NULL);
    for (uint64_t keys = count_keys(f); store_patch(f.session, &key, 3 * MIB, "x", 1) != STORE_OK;
         keys = count_keys(f)) {
        assert_int_equal(store_take_pause(f.session), STORE_PAUSED);
        assert_in_range(keys - count_keys(f), 0, 256 * KIB / 16);
        assert_in_range(++attempts, 1, 10000);
        store_unlock(f.session);
        lock_all(f.session);
        for (uint32_t i = 0; i < 2000; i++)
            assert_int_equal(put(f, 5 * KEYS + 2000 * attempts + i, NO_DEADLINE), STORE_OK);
    }
    assert_true(attempts > 10);
    fixture_close(&f);
}

TEST(a_volatile_policy_gains_its_floor_a_little_at_a_time)
{
    enum { LIMIT = 96 * MIB, VALUE = 900 };
    const struct store_policy *policy = policy_named("volatile-lru");
    struct fixture f = open_with(LIMIT, "plrum", 0, NO_DEADLINE);

    for (size_t i = 0; i < VALUE; i++)
        bytes[i] = (char)random_bits();
    for (uint32_t id = 0; id < LIMIT / VALUE; id++) {
        struct store_key key = store_key(f.session, &id, sizeof id);

        store_put(f.session, &key, bytes, VALUE, &(struct store_attrs){.deadline = 100});
    }

    uint64_t keys = count_keys(f);

    store_set_patience(f.session, no_patience, NULL);
    for (uint64_t before = keys; !store_prepare_policy(f.session, policy); before = count_keys(f)) {
        assert_int_equal(store_take_pause(f.session), STORE_PAUSED);
        assert_in_range(before - count_keys(f), 0, 256 * KIB / VALUE);
    }

    uint64_t prepared = count_keys(f);

    assert_true(store_set_policy(f.session, policy));
    store_unlock(f.session);
    lock_all(f.session);
    assert_int_equal(put(f, UINT32_MAX, NO_DEADLINE), STORE_OK);
    assert_in_range(count_keys(f), prepared - 256 * KIB / VALUE, prepared + 1);
    assert_in_range(largest_slice(f), 1, 256 * KIB / VALUE);
    assert_true(keys - count_keys(f) > LIMIT / 20 / VALUE);
    fixture_close(&f);
}

TEST(the_memory_for_a_policy_that_is_never_set_goes_back_to_keys)
{
    struct fixture f = open_with(8 * MIB, "plrum", 5 * KEYS, NO_DEADLINE);

    uint64_t full = count_keys(f);

    store_set_patience(f.session, no_patience, NULL);
    while (count_keys(f) + 10000 > full)
        assert_false(store_prepare_policy(f.session, policy_named("noeviction")));
    finish_maintenance(f.session);
    store_set_time(f.session, 2000);
    finish_maintenance(f.session);
    finish_maintenance(f.session);

    uint64_t keys = count_keys(f);

    for (uint32_t id = 0; id < 5000; id++)
        assert_int_equal(put(f, 5 * KEYS + id, NO_DEADLINE), STORE_OK);
    assert_int_equal(count_keys(f), keys + 5000);
    fixture_close(&f);
}

TEST(a_new_volatile_policy_finds_the_few_keys_that_it_may_evict)
{
    static const msec_t deadlines[] = {100, 200, INT64_MAX, 300};
    struct fixture f = open_with(16 * MIB, "plrum", KEYS, NO_DEADLINE);

    for (uint32_t id = 0; id < 5 * COUNT_OF(deadlines); id++)
        assert_int_equal(put(f, KEYS + id, deadlines[id % COUNT_OF(deadlines)]), STORE_OK);
    assert_true(store_set_policy(f.session, policy_named("volatile-ttl")));
    while (store_evict(f.session, 0) || store_evict(f.session, UINT64_MAX))
        continue;
    assert_int_equal(count_keys(f), KEYS);
    for (uint32_t id = 0; id < KEYS; id++)
        assert_true(has(f, id));
    fixture_close(&f);
}
