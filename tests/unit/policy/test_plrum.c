/* PLRUm on worked examples. Comments show the bits of the slots, from slot 0 on. */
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

TEST(a_block_that_was_just_cleared_gives_no_victim)
{
    uint64_t blocks[16] = {0};
    struct policy policy = {.type = &policy_plrum, .blocks = blocks, .block_count = 2};

    assert_true(2 * policy_plrum.block_size <= sizeof blocks);
    for (slot_t slot = 0; slot < 2 * POLICY_BLOCK; slot += POLICY_BLOCK / 2)
        policy_plrum.inserted(&policy, slot, 0);
    for (slot_t block = 0; block < 2; block++) {
        policy_plrum.removed(&policy, block * POLICY_BLOCK);
        policy_plrum.inserted(&policy, block * POLICY_BLOCK, 0); /* 10 */
    }
    policy_plrum.victim(&policy); /* the cursor now has stops at both blocks ahead of it */
    policy_plrum.hit(&policy, POLICY_BLOCK / 2); /* 01 in the first block */
    for (int asked = 0; asked < 4; asked++)
        assert_int_equal(policy_plrum.victim(&policy), POLICY_BLOCK + POLICY_BLOCK / 2);
}
