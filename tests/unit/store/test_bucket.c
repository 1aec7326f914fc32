#include "store/shard/bucket.h"
#include "tests/unit/support/unit.h"

TEST(simd_matches_what_the_portable_loop_does)
{
    for (int round = 0; round < 1000; round++) {
        /* The counters share the vector with the tags, and must not match. */
        struct bucket bucket = {.overflow = (uint32_t)random_bits()};

        for (size_t i = 0; i < BUCKET_SLOTS; i++)
            bucket.tags[i] = (uint8_t)(random_below(6) * 51);
        for (unsigned tag = 0; tag <= UINT8_MAX; tag++)
            assert_int_equal(bucket_match(&bucket, (uint8_t)tag),
                             bucket_match_portably(&bucket, (uint8_t)tag));
    }
}

TEST(every_set_of_slots_can_match)
{
    for (unsigned slots = 0; slots <= BUCKET_ALL; slots++) {
        struct bucket bucket = {.overflow = UINT32_MAX};

        for (size_t i = 0; i < BUCKET_SLOTS; i++)
            bucket.tags[i] = slots >> i & 1 ? UINT8_MAX : 0;
        assert_int_equal(bucket_match(&bucket, UINT8_MAX), slots);
        assert_int_equal(bucket_used(&bucket), slots);
    }
}

TEST(an_overflow_counter_saturates)
{
    struct bucket bucket = {0};

    for (int i = 0; i < 20; i++)
        bucket_count_overflow(&bucket, 3, +1);
    bucket_count_overflow(&bucket, 3, -1);
    assert_int_equal(bucket_overflow(&bucket, 3), OVERFLOW_SATURATED);
    assert_int_equal(bucket_overflow(&bucket, 4), 0);
}
