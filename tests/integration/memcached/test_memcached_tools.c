/* What operators' tools ask of the memcached protocol: statistics, dumps, TLS and a Unix socket. */
#include <regex.h>
#include <signal.h>
#include <sys/stat.h>

#include "tests/integration/checks/memcached_checks.h"
#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/checks/tls_checks.h"

#define METADUMP "lru_crawler metadump all\r\n"

static struct server listener; /* only its port */

static struct server *start(const char *flags)
{
    listener.port = server_spare_port();
    return server_start("--memcached-port %d %s", listener.port, flags);
}

static const char *memcached_tool(void)
{
    return environment("MEMCACHED_TOOL", "build/peers/memcached-tool");
}

static void expect_list(struct wire *wire, const char *request, const char *expected)
{
    char *lines = ask_until_end(wire, request);

    assert_string_equal(lines, expected);
    free(lines);
}

static void assert_stat_is(struct wire *wire, const char *request, const char *name,
                           const char *value_pattern)
{
    char *stats = ask_until_end(wire, request), pattern[128];
    regex_t line;

    snprintf(pattern, sizeof(pattern), "^STAT %s %s\r$", name, value_pattern);
    assert_int_equal(regcomp(&line, pattern, REG_EXTENDED | REG_NEWLINE | REG_NOSUB), 0);
    if (regexec(&line, stats, 0, NULL, 0) != 0)
        fail_test("no %s of the form %s in:\n%s", name, value_pattern, stats);
    regfree(&line);
    free(stats);
}

/* Frees the lines, in which each of the first `count` keys of write_keys() must occur once. */
static void assert_each_key_once(char *lines, const char *before_number, int count)
{
    bool *seen = calloc((size_t)count, sizeof(bool));
    int found = 0;

    for (char *line = strtok(lines, "\n"); line; line = strtok(NULL, "\n"), found++) {
        assert_memory_equal(line, before_number, strlen(before_number));

        int number = atoi(line + strlen(before_number));

        assert_in_range(number, 0, count - 1);
        assert_false(seen[number]);
        seen[number] = true;
    }
    assert_int_equal(found, count);
    free(seen);
    free(lines);
}

/* The counts by command are compared with memcached's in test_memcached_compare. */
TEST(stats_counts_refusals)
{
    struct server *server = start("--requirepass secret --max-value-size 1kb --maxclients 2");
    struct wire *wire = wire_connect(&listener);

    wire_say(wire, "set k 0 0 7\r\nme oops\r\nset k 0 0 9\r\nme secret\r\nset k 0 0 2000\r\n");
    wire_send(wire, filler(), 2000);
    wire_say(wire, "\r\n");

    char *stats = ask_until_end(wire, "stats\r\n");

    assert_int_equal(stat_number(stats, "auth_cmds"), 2);
    assert_int_equal(stat_number(stats, "auth_errors"), 1);
    assert_int_equal(stat_number(stats, "store_too_large"), 1);
    assert_int_equal(stat_number(stats, "cmd_set"), 0);
    assert_int_equal(stat_number(stats, "accepting_conns"), 1);
    free(stats);

    struct client *client = client_connect(server);

    expect(client, "AUTH secret", "+OK");
    expect(client, "CONFIG RESETSTAT", "+OK");
    stats = ask_until_end(wire, "stats\r\n");
    assert_int_equal(stat_number(stats, "auth_cmds"), 0);
    assert_int_equal(stat_number(stats, "accepting_conns"), 0);
    free(stats);
}

/* Prometheus's memcached exporter sets memcached_up to 0 if one of four requests fails, if a field
 * that it reads is no number, or if cmd_set or a count of cas is missing. */
TEST(stats_has_what_the_exporter_reads)
{
    static const char *const counts[] = {
        "cmd_set",
        "cas_hits",
        "cas_misses",
        "cas_badval",
        "get_hits",
        "get_misses",
        "delete_hits",
        "delete_misses",
        "incr_hits",
        "incr_misses",
        "decr_hits",
        "decr_misses",
        "touch_hits",
        "touch_misses",
        "cmd_flush",
        "uptime",
        "time",
        "bytes",
        "limit_maxbytes",
        "curr_items",
        "total_items",
        "bytes_read",
        "bytes_written",
        "curr_connections",
        "total_connections",
        "rejected_connections",
        "conn_yields",
        "listen_disabled_num",
        "evictions",
        "reclaimed",
        "store_too_large",
        "store_no_memory",
        "accepting_conns",
    };
    struct client *client = client_connect(start(""));
    struct wire *wire = wire_connect(&listener);

    expect(client, "SET key value", "+OK");
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        assert_stat_is(wire, "stats\r\n", counts[i], "[0-9]+");
    assert_stat_is(wire, "stats\r\n", "version", "[0-9.]+");
    assert_stat_is(wire, "stats\r\n", "rusage_user", "[0-9]+\\.[0-9]{6}");
    assert_stat_is(wire, "stats\r\n", "rusage_system", "[0-9]+\\.[0-9]{6}");
    assert_stat_is(wire, "stats slabs\r\n", "total_malloced", "[0-9]+");
    assert_stat_is(wire, "stats items\r\n", "items:1:number", "1");
    assert_stat_is(wire, "stats settings\r\n", "maxconns", "[0-9]+");
}

TEST(a_dump_has_the_keys_that_get_can_name)
{
    struct client *client = client_connect(start(""));
    struct wire *wire = wire_connect(&listener);
    char line[128];

    expect_list(wire, METADUMP, "");
    expect_list(wire, "stats items\r\n", "");
    assert_reply(ask(client, "MSET %s v %s v %s v %b v", "", "two words", "x\r\nflush_all",
                     filler(), (size_t)251),
                 "+OK");
    expect(client, "HSET hash field value", ":1");
    expect(client, "SET a:\xc3\xa9-~ value EXAT 4000000000", "+OK");
    snprintf(line, sizeof(line),
             "key=a%%3A%%C3%%A9-~ exp=4000000000 la=0 cas=0 fetch=no cls=1 size=%lld\n",
             ask_integer(client, "MEMORY USAGE a:\xc3\xa9-~"));
    expect_list(wire, METADUMP, line);
    expect_list(wire, "lru_crawler metadump hash\r\n", line);
    expect_list(wire, "lru_crawler metadump 2,1\r\n", line);
    expect_list(wire, "lru_crawler metadump 2,3\r\n", "");
    expect_list(wire, "lru_crawler metadump 1,64\r\nlru_crawler crawl all\r\nget x\r\n",
                "BADCLASS invalid class id\r\nERROR\r\n");
    expect_list(wire, "stats cachedump 1 0\r\n", "ITEM a:\xc3\xa9-~ [5 b; 4000000000 s]\r\n");

    char *items = ask_until_end(wire, "stats items\r\n");

    assert_int_equal(stat_number(items, "items:1:number"), 6);
    free(items);
}

/* The dump is many times the budget, and more than the sockets hold. */
TEST(a_dump_goes_at_the_pace_of_its_reader)
{
    struct server *server = start("--threads 1 --maxmemory 32mb --maxmemory-clients 128kb");
    struct client *client = client_connect(server);
    struct wire *wire = wire_connect(&listener), *abandoned = wire_connect(&listener);
    int count = 200000 / slowdown();

    write_keys(server, (struct keys){.count = count, .value_size = 10});
    wire_say(abandoned, METADUMP);
    assert_int_equal(fgetc(abandoned->input), 'k');
    wire_close(abandoned);
    wire_say(wire, "get x\r\n" METADUMP "stats cachedump 1 5000\r\nstats cachedump 1 0\r\n");
    wire_finish(wire);
    expect_list(wire, "", "");
    assert_int_equal(ask_integer(client, "DBSIZE"), count);
    assert_in_range(info_number(client, "mem_clients_normal"), 0, 128 * KIB);
    assert_each_key_once(read_until_end(wire), "key=key%3A", count);

    char *limited = read_until_end(wire);

    assert_int_equal(strlen(limited), 5000 * strlen("ITEM key:000000000000 [10 b; 0 s]\r\n"));
    free(limited);
    assert_each_key_once(read_until_end(wire), "ITEM key:", count);
    wire_expect_closed(wire);
    assert_peak_within(server, 32 * MIB);
}

TEST(memcached_tool_copies_a_cache)
{
    enum { COUNT = 3000 };
    const struct keys keys = {.count = COUNT, .value_size = 100};
    struct server *source = start("");
    struct wire *wire = wire_connect(&listener);

    write_keys(source, keys);
    expect_list(wire, "set k 77 4000000000 1 noreply\r\nx\r\nget x\r\n", "");

    struct outcome dump =
        run_shell("perl '%s' 127.0.0.1:%d dump 2>/dev/null", memcached_tool(), listener.port);
    struct client *client = client_connect(start(""));

    assert_int_equal(dump.status, 0);
    wire = wire_connect(&listener);
    wire_say(wire, dump.output);

    char *replies = ask_until_end(wire, "get k\r\n");

    assert_contains(replies, "VALUE k 77 1\r\nx\r\n");
    free(replies);
    assert_int_equal(read_keys(client, keys), COUNT);
    assert_int_equal(ask_integer(client, "DBSIZE"), COUNT + 1);
    expect(client, "EXPIRETIME k", ":4000000000");
}

TEST(memcdump_lists_the_keys)
{
    write_keys(start(""), (struct keys){.count = 3000, .value_size = 10});
    assert_each_key_once(strdup(run_shell("memcdump --servers=127.0.0.1:%d", listener.port).output),
                         "key:", 3000);
}

TEST(a_unix_socket_can_be_the_only_listener)
{
    const char *folder = temporary_folder();
    char path[64], command[256];
    struct process process;
    struct stat file;

    snprintf(path, sizeof(path), "%s/socket", folder);
    snprintf(command, sizeof(command),
             "exec %s --maxmemory 32mb --port 0 --memcached-unixsocket %s --unixsocketperm 640",
             server_binary(), path);
    process_start(&process, command);
    wait_until(strstr(process_output(&process), "/socket (memcached, Unix socket)"));
    assert_int_equal(stat(path, &file), 0);
    assert_int_equal(file.st_mode & 0777, 0640);
    assert_string_equal(run_shell("cd %s && printf value >key && memccp --binary -s %s key && "
                                  "memccat -s %s key",
                                  folder, path, path)
                            .output,
                        "value\n");
    kill(process.pid, SIGTERM);
    assert_int_equal(process_wait(&process), 0);
    assert_int_not_equal(stat(path, &file), 0);
    process_release(&process);
}

static const char *ask_over_tls(const struct tls_server *tls, const char *name, const char *request)
{
    return run_shell(
               "cd %s && printf '%s\\r\\nquit\\r\\n' | openssl s_client -quiet -connect "
               "127.0.0.1:%d -CAfile server.crt -verify_return_error -cert %s.crt -key %s.key "
               "2>/dev/null",
               tls->folder, request, listener.port, name, name)
        .output;
}

TEST(tls_needs_no_tls_port_for_redis)
{
    char flags[64];

    listener.port = server_spare_port();
    snprintf(flags, sizeof(flags), "--tls-port 0 --memcached-tls-port %d", listener.port);

    struct tls_server tls = tls_server_start(flags);

    write_keys(tls.server, (struct keys){.count = 3000, .value_size = 10});

    char *dump = strdup(ask_over_tls(&tls, "client", "lru_crawler metadump all"));

    assert_contains(dump, "END\r\n");
    *strstr(dump, "END\r\n") = '\0';
    assert_each_key_once(dump, "key=key%3A", 3000);
    assert_string_equal(ask_over_tls(&tls, "client", "set k 0 0 1\\r\\nx"), "STORED\r\n");
    make_certificate(&tls, "untrusted");
    assert_string_equal(ask_over_tls(&tls, "untrusted", "delete k"), "");
    expect(client_connect(tls.server), "GET k", "x");
    assert_contains(
        run_shell("%s --check-config --memcached-tls-port %d", server_binary(), listener.port)
            .output,
        "needs tls-cert-file");
}
