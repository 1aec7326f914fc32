/* plrud-replay, from a shell. */
#include <stdio.h>
#include <string.h>

#include "tests/integration/support/harness.h"

static struct outcome replay(const char *source, const char *flags)
{
    return run_shell("%s | %s-replay %s", source, server_binary(), flags);
}

static void assert_outcome(struct outcome outcome, int status, const char *part)
{
    assert_contains(outcome.output, part);
    assert_int_equal(outcome.status, status);
}

TEST(the_table_has_a_column_for_each_policy_and_a_row_for_each_size)
{
    struct outcome outcome = replay("(seq 100; seq 100)", "--entries 99,100 --policy=lru,lirs -");

    assert_outcome(outcome, 0,
                   "size                   lru    lirs\n"
                   "99 entries            0.00   48.50\n"
                   "100 entries          50.00   50.00\n");
    assert_outcome(replay("seq 5", "/dev/stdin"), 0, "clock-pro  s3-clock\n16mb");
}

TEST(sizes_decide_what_fits_in_memory)
{
    const char *source = "(seq -f %g,4000 1000; seq -f %g,4000 1000)";
    struct outcome outcome = replay(source, "--memory 2mb,8mb --policy lru --csv -");

    assert_outcome(outcome, 0, "policy,memory,entries,requests,hits,hit_ratio,");
    assert_contains(outcome.output, "lru,2097152,,2000,0,0.000000,");
    assert_contains(outcome.output, "lru,8388608,,2000,1000,0.500000,1000,0\n");
    assert_outcome(replay("echo a 9000000", "--memory 2mb -"), 0, "1 writes did not fit");
}

TEST(files_from_other_tools_are_read_as_they_are)
{
    static const char *const sources[] = {
        "printf 'a\\nb\\na'",
        "printf '\\357\\273\\277a\\r\\nb\\r\\n\\r\\na\\r\\n'",
        "printf '\\357\\273\\277key,size\\r\\na,1\\r\\nb, 2\\r\\na,1\\r\\n'",
        "printf 'Key\\na\\t1\\nb 2\\na\\n'",
        "printf '\"url\",\"bytes\"\\n\"a, 1\",1\\n\"a, \"\"2\",1\\n\"a, 1\",1\\n'",
    };

    for (size_t i = 0; i < COUNT_OF(sources); i++)
        assert_outcome(replay(sources[i], "--entries 9 --policy lru --csv -"), 0, "lru,,9,3,1,");
}

TEST(a_bad_line_is_named_by_its_number)
{
    static const char *const cases[][2] = {
        {"printf 'a,1\\n\\nb,x\\n'", "line 3: the size is not a whole number"},
        {"printf 'a,-1\\n'", "line 1: the size is not a whole number"},
        {"printf 'a\\nb 99999999999999999999999\\n'", "line 2: the size is over 512 MiB"},
        {"printf 'a\\nb,1,2\\n'", "line 2: more than two fields"},
        {"printf 'a\\n,1\\n'", "line 2: the key is empty"},
        {"printf 'a\\n\"b\\n'", "line 2: a quote is not closed"},
        {"printf 'a\\rb\\r,1'", "line 3: the key is empty"},
        {"printf 'a\\000'", "line 1: a NUL byte"},
        {"printf '%070000d' 1", "line 1: too long"},
        {"echo key,size", "holds no requests"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_outcome(replay(cases[i][0], "-"), 1, cases[i][1]);
}

TEST(a_bad_command_line_is_explained)
{
    assert_outcome(replay("true", "--policy arc -"), 64, "plrum, auto, bplru, clock");
    assert_outcome(replay("true", "--entries 0 -"), 64, "--entries '0'");
    assert_outcome(replay("true", "- --memory"), 64, "--memory needs a value");
    assert_outcome(replay("true", "--memory 2mb --shards 256 -"), 64, "256 shards need more");
    assert_outcome(replay("true", "--size 1 -"), 64, "unknown option --size");
    assert_outcome(replay("true", ""), 64, "name a trace");
    assert_outcome(replay("true", "/no/such/trace"), 1, "cannot open /no/such/trace");
    assert_outcome(replay("true", "--help"), 0, "--entries N,...");
}
