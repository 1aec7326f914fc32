/* The limits of docs/limits.md that an operator meets. Each case is a shell command, which runs
 * with $n at the limit and then just past it. */
#include <stdio.h>

#include "tests/integration/support/harness.h"

struct limit {
    const char *command;
    int max;
    const char *error;
};

/* Runs the command in an empty folder. `fill` repeats a character, and `check` runs
 * --check-config. */
static struct outcome run_with(const char *command, int n)
{
    return run_shell("plrud=$(realpath '%s') n=%d folder=$(mktemp -d) && cd \"$folder\" || exit\n"
                     "trap 'rm -r \"$folder\"' EXIT\n"
                     "fill() { head -c \"$1\" /dev/zero | tr '\\0' \"$2\"; }\n"
                     "check() { \"$plrud\" --check-config \"$@\"; }\n"
                     "replay() { \"$plrud-replay\" --policy lru \"$@\" -; }\n"
                     "%s",
                     server_binary(), n, command);
}

static void assert_limits(const struct limit *limits, size_t count)
{
    for (const struct limit *limit = limits; limit < limits + count; limit++) {
        struct outcome outcome = run_with(limit->command, limit->max);

        if (outcome.status != 0)
            fail_test("%s\nfailed at its limit:\n%s", limit->command, outcome.output);
        outcome = run_with(limit->command, limit->max + 1);
        assert_contains(outcome.output, limit->error);
        assert_int_not_equal(outcome.status, 0);
    }
}

TEST(the_check_refuses_what_a_socket_cannot_take)
{
    static const struct limit limits[] = {
        {"check --unixsocket $(fill $n s)", 107, "at most 107 bytes"},
        {"check --bind $(seq -f 127.0.0.%g $n)", 16, "at most 16 addresses"},
        {"check --tcp-keepalive $n", 32767, "between 0 and 32767"},
    };

    assert_limits(limits, COUNT_OF(limits));
}

/* Trailing blanks are trimmed, so a value that was truncated among blanks would look valid. */
TEST(a_long_value_is_refused_and_never_cut)
{
    static const struct limit limits[] = {
        {"check --timeout \"1$(fill $((n - 1)) ' ')\"", 255, "timeout takes at most 255 bytes"},
        {"check -m \"64mb$(fill $((n - 4)) ' ')\"", 255, "maxmemory takes at most 255 bytes"},
        {"check -l ::1$(fill $((n - 3)) ,)", 255, "bind takes at most 255 bytes"},
        {"PLRUD_REQUIREPASS=$(fill $n p) check", 255, "requirepass takes at most 255 bytes"},
        {"fill $n p >p; check --requirepass-file p", 255, "longer than 255 bytes"},
    };

    assert_limits(limits, COUNT_OF(limits));
}

TEST(files_end_where_the_manual_says)
{
    static const struct limit limits[] = {
        {"fill $n '#' >f; check f", MIB, "larger than 1mb"},
        {"echo \"port$(fill $((n - 5)) ' ')1\" >f; check f", 2048, "longer than 2048 bytes"},
        {"touch $(seq $((n - 1))); echo 'include [0-9]*' >f; check f", 64, "more than 64 files"},
        {"for i in $(seq 2 $n); do echo include $i >$((i - 1)); done; touch $n; check 1", 5,
         "nested more than 5 deep"},
        {"echo \"include $(fill $((n - 1)) x)*\" >f; check f", 255, "at most 255 bytes"},
    };

    assert_limits(limits, COUNT_OF(limits));
}

/* There must be room for the suffix of a rejected file. */
TEST(the_name_of_a_snapshot_has_246_bytes)
{
    static const struct limit limit = {
        "\"$plrud\" --port 0 --unixsocket s --snapshot-file $(fill $n x) & pid=$!\n"
        "until redis-cli -s s shutdown || ! kill -0 $pid; do :; done 2>/dev/null; wait $pid",
        246, "name is longer than 246 bytes"};

    assert_limits(&limit, 1);
}

TEST(maxmemory_can_be_raised_to_64_gib)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    expect(client, "CONFIG SET maxmemory 64gb", "+OK");
    assert_error(ask(client, "CONFIG SET maxmemory 65gb"), "without a restart");
    assert_int_equal(info_number(client, "maxmemory"), 64LL * KIB * MIB);
}

TEST(a_replay_ends_where_the_manual_says)
{
    static const struct limit limits[] = {
        {"fill $n k | replay --memory 2mb", 64 * KIB, "line 1: too long"},
        {"echo k | replay --memory $(yes 2mb | head -n $n | paste -s -d ,)", 64,
         "at most 64 values"},
    };

    assert_limits(limits, COUNT_OF(limits));
}

TEST(a_replay_keeps_its_copy_in_tmpdir_and_leaves_nothing)
{
    assert_contains(run_with("echo k | TMPDIR=absent replay", 0).output, "file in absent: No such");
    assert_int_equal(run_with("mkdir t; echo k | TMPDIR=t replay && rmdir t", 0).status, 0);
}
