#include "server/system/clock.h"
#include "tests/unit/support/unit.h"

TEST(dates_are_converted_by_the_skew)
{
    struct clock clock = {.skew = 5000};

    assert_int_equal(clock_from_unix(&clock, 8000), 3000);
    assert_int_equal(clock_to_unix(&clock, 3000), 8000);
}

TEST(conversions_saturate)
{
    struct clock ahead = {.skew = 5000}, behind = {.skew = -5000};

    assert_int_equal(clock_to_unix(&ahead, INT64_MAX - 1), INT64_MAX);
    assert_int_equal(clock_from_unix(&ahead, INT64_MIN + 1), INT64_MIN);
    assert_int_equal(clock_from_unix(&behind, INT64_MAX - 1), INT64_MAX);
}
