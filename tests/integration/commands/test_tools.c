/* redis-cli and redis-benchmark, as people use them. */
#include <string.h>

#include "tests/integration/support/harness.h"

static struct server *start_with_keys(void)
{
    struct server *server = server_start("--maxmemory 64mb");
    struct client *client = client_connect(server);

    fill_keys(client, "small", 0, 500, 10);
    fill_keys(client, "large", 0, 1, 50000);
    return server;
}

static const char *succeeded(struct outcome outcome)
{
    if (outcome.status != 0 || strcasestr(outcome.output, "warning"))
        fail_test("exit status %d after:\n%s", outcome.status, outcome.output);
    return outcome.output;
}

static const char *cli(const struct server *server, const char *arguments)
{
    return succeeded(run_shell("redis-cli -p %d %s", server->port, arguments));
}

/* For the modes that run until they are interrupted. */
static void watch_cli_until(const struct server *server, const char *arguments, const char *text)
{
    struct process watched;
    char command[128];

    snprintf(command, sizeof(command), "exec stdbuf -oL redis-cli -p %d %s", server->port,
             arguments);
    process_start(&watched, command);
    wait_until(strstr(process_output(&watched), text) || process_has_exited(&watched));
    assert_contains(process_output(&watched), text);
    assert_null(strcasestr(process_output(&watched), "error"));
    process_release(&watched);
}

TEST(cli_runs_a_command_in_either_protocol)
{
    struct server *server = start_with_keys();

    assert_string_equal(cli(server, "-n 2 SET greeting 'hello there'"), "OK\n");
    assert_string_equal(cli(server, "-n 2 -3 GET greeting"), "hello there\n");
    assert_string_equal(cli(server, "-3 --no-raw CONFIG GET appendonly"),
                        "1# \"appendonly\" => \"no\"\n");
}

/* On a terminal, redis-cli builds its hints from COMMAND DOCS, and aborts if that is malformed. */
TEST(cli_works_on_a_terminal)
{
    const char *screen = succeeded(run_shell(
        "printf 'STRLEN large0\\nhelp get\\nquit\\n' | TERM=dumb REDISCLI_HISTFILE=/dev/null "
        "script -qec 'redis-cli -p %d' /dev/null",
        start_with_keys()->port));

    assert_contains(screen, "(integer) 50000");
    assert_contains(screen, "summary:");
}

TEST(cli_scan_lists_every_key)
{
    struct server *server = start_with_keys();

    assert_string_equal(cli(server, "--scan | sort -u | wc -l"), "501\n");
    assert_string_equal(cli(server, "--scan --pattern 'l*'"), "large0\n");
}

TEST(cli_pipe_loads_keys)
{
    struct server *server = server_start("--maxmemory 64mb");
    const char *report = succeeded(
        run_shell("seq -f 'SET key%%g value' 20000 | redis-cli -p %d --pipe", server->port));

    assert_contains(report, "errors: 0, replies: 20000");
    expect(client_connect(server), "DBSIZE", ":20000");
}

TEST(cli_bigkeys_and_memkeys_find_the_largest)
{
    struct server *server = start_with_keys();

    assert_contains(cli(server, "--bigkeys"), "found '\"large0\"' has 50000 bytes");
    assert_contains(cli(server, "--memkeys"), "found '\"large0\"' has ");
}

TEST(cli_stat_shows_the_keys)
{
    watch_cli_until(start_with_keys(), "--stat -i 0.01", "\n501 ");
}

TEST(cli_lru_test_reports_its_hits)
{
    watch_cli_until(server_start("--maxmemory 16mb"), "--lru-test 10000", "Gets/sec | Hits: ");
}

TEST(benchmark_runs_past_the_memory_limit_without_complaint)
{
    struct server *server = server_start("--maxmemory 16mb --compression no");
    const char *report = succeeded(run_shell("exec redis-benchmark -p %d -t ping,set,get,incr,mset "
                                             "-r 1000000 -P 16 -d 200 -n 10000 --csv",
                                             server->port));

    assert_contains(report, "\"PING_INLINE\",");
    assert_contains(report, "\"MSET (10 keys)\",");
    assert_null(strcasestr(report, "error"));
    assert_true(info_number(client_connect(server), "evicted_keys") > 0);
}
