#include "protocol/glob.h"
#include "tests/unit/support/unit.h"

static bool matches(const char *pattern, const char *text)
{
    struct glob glob;

    assert_true(glob_compile(&glob, slice_of(pattern)));
    return glob_matches(&glob, slice_of(text));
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

TEST(a_pattern_matches_across_words_of_state)
{
    char pattern[MAX_GLOB + 1] = "", text[MAX_GLOB + 8] = "";

    for (size_t len = 1; len <= MAX_GLOB; len++) {
        memset(pattern, '?', len);
        memset(text, 0, sizeof text);
        memset(text, 'a', len);
        assert_true(matches(pattern, text));
        text[len] = 'b';
        assert_false(matches(pattern, text));
        pattern[len / 2] = '*';
        assert_true(matches(pattern, text));
    }
}

TEST(only_what_follows_the_plain_start_is_limited)
{
    static char pattern[3 * MAX_GLOB + 2], text[3 * MAX_GLOB];
    struct glob glob;

    memset(pattern, 'k', 2 * MAX_GLOB);
    memset(pattern + 2 * MAX_GLOB, '*', MAX_GLOB);
    memset(text, 'k', 2 * MAX_GLOB + 5);
    assert_true(matches(pattern, text));
    text[MAX_GLOB] = 'x';
    assert_false(matches(pattern, text));
    pattern[3 * MAX_GLOB] = '*';
    assert_false(glob_compile(&glob, slice_of(pattern)));
}
