/* The eviction policies without a store: worked examples and guarantees. */
#include <stdlib.h>
#include <string.h>

#include "store/policy/parts/flip_hash.h"
#include "store/policy/policy.h"
#include "store/store.h"
#include "tests/unit/support/unit.h"

#define BLOCKS 40
#define SLOTS (BLOCKS * POLICY_BLOCK)

/* A textbook cache: a new key takes its victim's slot. */
struct cache {
    struct policy policy;
    uint32_t capacity, count;
    uint32_t keys[SLOTS];
};

static struct cache cache_of(const struct policy_type *type, uint32_t capacity)
{
    static const _Atomic unsigned window_part = 4;

    return (struct cache){
        .policy = {type, test_calloc(BLOCKS, type->block_size), .block_count = BLOCKS,
                   .window_part = &window_part},
        .capacity = capacity,
    };
}

static uint64_t hash_of(uint64_t key)
{
    return next_random(&key);
}

/* Returns the key that was evicted, or 0. */
static uint32_t use(struct cache *cache, uint32_t key)
{
    struct policy *policy = &cache->policy;
    uint32_t evicted = 0;
    slot_t slot = 0;

    while (slot < cache->count && cache->keys[slot] != key)
        slot++;
    if (slot < cache->count) {
        policy->type->hit(policy, slot);
        return 0;
    }
    if (cache->count < cache->capacity) {
        cache->count++;
    } else {
        slot = policy->type->victim(policy);
        assert_in_range(slot, 0, cache->count - 1);
        evicted = cache->keys[slot];
        if (policy->type->evicting)
            policy->type->evicting(policy, slot, hash_of(evicted));
        policy->type->removed(policy, slot);
    }
    cache->keys[slot] = key;
    policy->type->inserted(policy, slot, hash_of(key));
    return evicted;
}

static uint32_t random_key(size_t count)
{
    return 1 + (uint32_t)random_below(1 + random_below(count));
}

/* Moves every entry to another slot and back, as resizing the index does. */
static void shuffle_slots(struct cache *cache)
{
    for (slot_t slot = 0; slot < cache->count; slot++)
        cache->policy.type->moved(&cache->policy, slot, SLOTS - 1 - slot);
    for (slot_t slot = 0; slot < cache->count; slot++)
        cache->policy.type->moved(&cache->policy, SLOTS - 1 - slot, slot);
}

/* Keys are letters. The outcome must be the same when entries keep moving. */
static void assert_evicts(const struct policy_type *type, uint32_t capacity, const char *uses,
                          const char *expected)
{
    for (int moving = 0; moving < 2; moving++) {
        struct cache cache = cache_of(type, capacity);
        char evicted[32] = "";

        cache.policy.tuning.planar_generations = 2;
        for (const char *key = uses; *key; key++) {
            evicted[strlen(evicted)] = (char)use(&cache, (uint32_t)*key);
            if (moving)
                shuffle_slots(&cache);
        }
        assert_string_equal(evicted, expected);
        test_free(cache.policy.blocks);
    }
}

TEST(lru_evicts_the_least_recently_used)
{
    assert_evicts(&policy_lru, 3, "abcadbe", "bca");
}

TEST(clock_gives_a_used_entry_a_second_chance)
{
    assert_evicts(&policy_clock, 3, "abcde", "ab");
    assert_evicts(&policy_clock, 3, "abcdbe", "ac");
}

TEST(bplru_clears_a_block_only_when_it_needs_a_victim)
{
    /* 111, then 100 with d in, 110, 111 with e in, and cleared again for f. */
    assert_evicts(&policy_bplru, 3, "abcdbef", "acd");
}

TEST(planar_keeps_order_between_generations_but_not_within_one)
{
    /* The generations are b, dc and a. */
    assert_evicts(&policy_planar, 4, "abcdcaefg", "bcd");
    assert_evicts(&policy_lru, 4, "abcdcaefg", "bdc");
}

TEST(lirs_lets_a_scan_pass_and_promotes_what_comes_back)
{
    /* c, d and e are hot. */
    assert_evicts(&policy_lirs, 5, "abcdefghijk", "abfghi");
    /* f is found in the history and becomes hot, which makes c cold. */
    assert_evicts(&policy_lirs, 5, "abcdefghfxy", "abfghc");
    /* f stays cold if every hot entry has been used since its eviction. */
    assert_evicts(&policy_lirs, 5, "abcdefghcdefxy", "abfghf");
}

TEST(clock_pro_promotes_what_is_used_during_its_test_period)
{
    /* c to f are hot. */
    assert_evicts(&policy_clock_pro, 6, "abcdefghij", "abgh");
    /* a turns hot, and c turns cold. */
    assert_evicts(&policy_clock_pro, 6, "abcdefaghij", "bcgh");
    /* The hot hand passes over c if that was used. */
    assert_evicts(&policy_clock_pro, 6, "abcdefacghij", "bdgh");
}

TEST(s3_clock_promotes_after_two_hits_or_from_the_ghost)
{
    /* a has two hits and is promoted. b has one and is evicted, then promoted as a ghost. */
    assert_evicts(&policy_s3_clock, 4, "abcdaabebfgh", "bcdef");
    /* All are promoted, and the hand takes a. Then it lowers b's counter, and takes c. */
    assert_evicts(&policy_s3_clock, 3, "abcaabbccdbdde", "ac");
}

TEST(planar_keeps_all_but_one_share_of_the_most_recent)
{
    enum { CAPACITY = 240, KEYS = 2 * CAPACITY };

    for (uint8_t generations = 2; generations <= 8; generations++) {
        struct cache cache = cache_of(&policy_planar, CAPACITY);
        uint32_t used_at[KEYS + 1] = {0};

        cache.policy.tuning.planar_generations = generations;
        for (uint32_t time = 1; time < 12000; time++) {
            /* Alternate with periods without a miss, which use up the generation labels. */
            uint32_t key = random_key(time / 2000 % 2 ? CAPACITY / 2 : KEYS);
            uint32_t evicted = use(&cache, key);
            size_t older = 0;

            used_at[key] = time;
            for (slot_t slot = 0; evicted && slot < CAPACITY; slot++)
                older += used_at[cache.keys[slot]] < used_at[evicted];
            assert_in_range(older, 0, CAPACITY / generations - 1);
        }
        test_free(cache.policy.blocks);
    }
}

TEST(batching_hits_changes_no_decision)
{
    const struct policy_type *types[] = {&policy_lru, &policy_lirs, &policy_clock_pro};

    for (size_t i = 0; i < COUNT_OF(types); i++) {
        struct cache batched = cache_of(types[i], 100), direct = cache_of(types[i], 100);

        direct.policy.tuning.hits_one_by_one = true;
        for (size_t step = 0; step < 20000; step++) {
            uint32_t key = random_key(120);

            assert_int_equal(use(&batched, key), use(&direct, key));
        }
        test_free(batched.policy.blocks);
        test_free(direct.policy.blocks);
    }
}

static void assert_passes_over(struct policy *policy, size_t in_use, size_t also_in_use)
{
    for (size_t asked = 0;; asked++) {
        slot_t slot = policy->type->victim(policy);

        if (slot != in_use && slot != also_in_use)
            return;
        assert_in_range(asked, 0, 100);
        policy->type->hit(policy, slot);
    }
}

TEST(every_policy_finds_a_victim_beside_two_entries_in_use)
{
    for (const struct store_policy *named = store_policies; named->name; named++) {
        for (uint32_t capacity = 3; capacity < 14 && !named->is_alias; capacity++) {
            struct cache cache = cache_of(named->type, capacity);

            cache.policy.block_count = 1;
            for (size_t step = 0; step < 1000; step++) {
                use(&cache, random_key(3 * capacity));
                if (cache.count == capacity)
                    assert_passes_over(&cache.policy, random_below(capacity),
                                       random_below(capacity));
            }
            test_free(cache.policy.blocks);
        }
    }
}

TEST(history_is_spread_evenly_and_stays_put_as_blocks_are_added)
{
    enum { KEYS = 20000, MAX_BLOCKS = 40 };

    for (uint32_t count = 1; count < MAX_BLOCKS; count++) {
        size_t loads[MAX_BLOCKS] = {0};

        for (uint64_t key = 0; key < KEYS; key++) {
            uint32_t before = flip_hash(key, count), after = flip_hash(key, count + 1);

            assert_true(before < count && (after == before || after == count));
            loads[before]++;
        }
        for (uint32_t block = 0; block < count; block++)
            assert_in_range(loads[block], KEYS / count * 8 / 10, KEYS / count * 12 / 10);
    }
}
