#include "protocol/number.h"
#include "tests/unit/support/unit.h"

TEST(only_canonical_integers_parse)
{
    const char *good[] = {"0", "-1", "100", "9223372036854775807", "-9223372036854775808"};
    const char *bad[] = {"",
                         "-",
                         "-0",
                         "01",
                         "+1",
                         " 1",
                         "1 ",
                         "9223372036854775808",
                         "-9223372036854775809",
                         "18446744073709551617"};
    char text[MAX_INT_TEXT];
    int64_t value;

    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_true(parse_int(slice_of(good[i]), &value));
        assert_true(slice_is((struct slice){text, format_int(text, value)}, good[i]));
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(parse_int(slice_of(bad[i]), &value));
}

TEST(floats_are_written_plainly)
{
    const char *good[][2] = {{"1.50", "1.5"}, {"3e3", "3000"}, {"-0", "0"}, {"-1e-30", "0"}};
    const char *bad[] = {"", " 1", "1x", "nan", "1e99999", "1e-99999"};
    char text[MAX_FLOAT_TEXT];
    long double value;

    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_true(parse_float(slice_of(good[i][0]), &value));
        assert_true(slice_is((struct slice){text, format_float(text, value)}, good[i][1]));
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(parse_float(slice_of(bad[i]), &value));
}
