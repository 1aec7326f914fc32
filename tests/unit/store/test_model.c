/* The store against the model, under every policy, and while patterns and changes of policy are
 * pending. */
#include "store/core/internal.h"
#include "store/shard/policy_change.h"
#include "tests/unit/store/model.h"
#include "tests/unit/support/unit.h"

#define LOW_LIMIT (3 * MIB)

static void run_round(void)
{
    model_run_steps(STEPS_PER_ROUND);
    model_check_everything();
}

static void run_model(unsigned shards)
{
    model_open(shards);
    model_grow_index();
    run_round();
    model_thin_index();
    assert_true(store_set_limit(model.store, LOW_LIMIT));
    run_round();
    model_grow_index();
    model_flush(0); /* the next round runs while the flushed keys are being freed */
    assert_true(store_set_limit(model.store, HIGH_LIMIT));
    run_round();
    assert_int_equal(stats_of(model.session).counters.evicted_keys > 0,
                     model.policy->scope != EVICT_NONE);
    model_close();
}

static void run_every_policy(unsigned shards)
{
    for (model.policy = store_policies; model.policy->name; model.policy++) {
        if (model.policy->is_alias && model.policy->scope == EVICT_ANY &&
            model.policy->type != &policy_random)
            continue;
        print_message("%s\n", model.policy->name);
        run_model(shards);
    }
}

TEST(one_shard_follows_the_model)
{
    run_every_policy(1);
}

TEST(several_shards_follow_the_model)
{
    run_every_policy(3);
}

/* Adds patterns, each at another point of the sweep of the last. */
static void run_with_patterns(void)
{
    for (size_t i = 0; i < 40; i++) {
        model_flush_matching(random_below(2) ? 0 : random_below(MODEL_DATABASES),
                             (unsigned char)(random_bits() | 0x11));
        model_run_steps(50);
        store_unlock(model.session);
        store_tick(model.session);
        for (size_t slices = random_below(8); slices; slices--)
            store_maintain(model.session);
    }
    model_check_everything();
}

TEST(patterns_follow_the_model_while_segments_split_and_merge)
{
    for (model.policy = store_policies; model.policy->name; model.policy++) {
        if (model.policy != store_policies && model.policy->type != &policy_ttl &&
            model.policy->scope != EVICT_NONE)
            continue;
        for (unsigned shards = 1; shards <= 3; shards += 2) {
            model_open(shards);
            model_run_steps(STEPS_PER_ROUND / 4);
            assert_true(model_flush_matching(0, 0x01));
            model_grow_index();
            assert_true(model_flush_matching(0, 0x02) && model_flush_matching(0, 0x04));
            assert_true(model_flush_matching(0, 0x08));
            run_with_patterns();
            model_grow_index();
            run_with_patterns();
            model_flush_matching(0, 0); /* pending when its table is flushed */
            model_close();
        }
    }
}

static void change_policy(void)
{
    size_t count = 0;

    while (store_policies[count].name)
        count++;

    const struct store_policy *next = &store_policies[random_below(count)];

    lock_all(model.session);
    assert_true(store_set_policy(model.session, next));
    /* A store this small has switched at once, so start again in the way of a large one. */
    for (size_t number = 0; number < model.store->shard_count; number++)
        shard_set_policy(held_shard(model.session, number), next->type, next->scope);
    /* Either policy may have evicted what is missing. */
    model.policy = next->scope < model.policy->scope ? next : model.policy;
    model_check_everything();
    model.policy = next;
}

TEST(policies_follow_the_model_while_they_take_over)
{
    for (unsigned shards = 1; shards <= 3; shards += 2) {
        model.policy = store_policies;
        model_open(shards);
        for (size_t i = 0; i < 40; i++) {
            change_policy();
            model_run_steps(random_below(300));
            if (i % 8 == 7)
                model_thin_index();
            else if (i % 2 == 0)
                model_grow_index();
            model_run_steps(random_below(600));
        }
        model_close();
    }
}
