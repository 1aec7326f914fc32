#include "protocol/glob.h"
#include "tests/unit/support/unit.h"

static bool matches(const char *pattern, const char *text)
{
    return glob_matches(slice_of(pattern), slice_of(text));
}

TEST(wildcards_sets_and_escapes_match)
{
    assert_true(matches("*", ""));
    assert_true(matches("a*b?d", "abxbcd"));
    assert_false(matches("a?", "a"));
    assert_true(matches("[c-a][^x]", "by"));
    assert_false(matches("[^a-c]", "b"));
    assert_true(matches("[ab", "b"));
    assert_true(matches("\\*", "*"));
    assert_false(matches("\\*", "a"));
}

TEST(many_stars_do_not_take_for_ever)
{
    char text[1000] = "";

    memset(text, 'a', sizeof text - 1);
    assert_false(matches("*a*a*a*a*a*a*a*a*a*a*a*a*b", text));
}
