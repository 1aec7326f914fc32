/* PLRUm on worked examples. Comments show the bits of the slots, from slot 0 on. */
#include <stdlib.h>
#include <string.h>

#include "store/policy/policy.h"
#include "tests/unit/support/unit.h"

static struct policy four_entries(void)
{
    static uint64_t block[8];
    struct policy policy = {.type = &policy_plrum, .blocks = block, .block_count = 1};

    assert_true(policy_plrum.block_size <= sizeof block);
    memset(block, 0, sizeof block);
    for (slot_t slot = 0; slot < 4; slot++)
        policy_plrum.inserted(&policy, slot, 0); /* 1, 01, 011, 0111 */
    return policy;
}

TEST(setting_the_last_clear_bit_clears_the_others)
{
    struct policy policy = four_entries();

    assert_int_equal(policy_plrum.victim(&policy), 0);
    policy_plrum.hit(&policy, 0); /* 1000 */
    assert_int_equal(policy_plrum.victim(&policy), 1);
    policy_plrum.hit(&policy, 1); /* 1100 */
    assert_int_equal(policy_plrum.victim(&policy), 2);
}

TEST(there_is_a_victim_after_the_last_clear_bit_is_removed)
{
    struct policy policy = four_entries();

    policy_plrum.removed(&policy, 0); /* -111 */
    assert_int_equal(policy_plrum.victim(&policy), 1);
}

TEST(a_moved_entry_keeps_its_bit)
{
    struct policy policy = four_entries();

    policy_plrum.moved(&policy, 0, 5); /* -111-0 */
    policy_plrum.moved(&policy, 1, 0); /* 1-11-0 */
    assert_int_equal(policy_plrum.victim(&policy), 5);
}

TEST(an_entry_used_in_this_epoch_is_no_victim_though_its_bit_is_clear)
{
    struct policy policy = four_entries();

    for (slot_t slot = 0; slot < 3; slot++)
        policy_plrum.hit(&policy, slot);  /* 1000, 1100, 1110 */
    policy_plrum.inserted(&policy, 4, 0); /* 11101 */
    policy_plrum.hit(&policy, 3);         /* 00010 */
    assert_int_equal(policy_plrum.victim(&policy), 4);
}

/* An epoch begins in some of the blocks at each write, the last ones first. */
TEST(an_entry_that_moves_while_an_epoch_begins_is_not_aged_twice)
{
    enum { BLOCKS = 300, OLD = 40, LAST = BLOCKS * POLICY_BLOCK - 1, BYTES = 100 };
    struct policy policy = {&policy_plrum, test_calloc(BLOCKS, policy_plrum.block_size),
                            .block_count = BLOCKS};

    for (slot_t slot = 1; slot <= OLD; slot++)
        policy_plrum.inserted(&policy, slot, 0);
    policy_plrum.inserted(&policy, LAST, 0);
    policy_plrum.hit(&policy, LAST);
    /* The shard grows so fast that two writes make an epoch: one ends it, one ages the rest. */
    for (slot_t count = 1; count <= 4; count++) {
        policy_plrum.inserted(&policy, LAST - count, 0);
        policy_plrum.written(&policy, LAST - count, BYTES, BYTES << count);
        if (count == 1)
            policy_plrum.moved(&policy, LAST, 0);
    }
    for (int left = OLD; left; left--) {
        slot_t victim = policy_plrum.victim(&policy);

        assert_in_range(victim, 1, OLD);
        policy_plrum.removed(&policy, victim);
    }
    test_free(policy.blocks);
}

TEST(the_cursor_leaves_blocks_that_are_gone)
{
    enum { BLOCKS = 4 };

    for (size_t victims = 1; victims < 20; victims++) {
        char *blocks = calloc(BLOCKS, policy_plrum.block_size);
        struct policy policy = {.type = &policy_plrum, .blocks = blocks, .block_count = BLOCKS};

        for (slot_t slot = 0; slot < BLOCKS * POLICY_BLOCK; slot++)
            policy_plrum.inserted(&policy, slot, 0);
        for (size_t i = 0; i < victims; i++)
            policy_plrum.victim(&policy);
        for (slot_t slot = POLICY_BLOCK; slot < BLOCKS * POLICY_BLOCK; slot++)
            policy_plrum.removed(&policy, slot);
        policy.block_count = 1;
        memset(blocks + policy_plrum.block_size, 0xff, (BLOCKS - 1) * policy_plrum.block_size);
        assert_in_range(policy_plrum.victim(&policy), 0, POLICY_BLOCK - 1);
        assert_null(
            memchr(blocks + policy_plrum.block_size, 0, (BLOCKS - 1) * policy_plrum.block_size));
        free(blocks);
    }
}
