/* Starting and stopping, as an operator sees them. */
#include <signal.h>
#include <string.h>

#include "tests/integration/support/harness.h"

static void assert_refused_in_one_line(struct outcome outcome, const char *culprit)
{
    assert_contains(outcome.output, culprit);
    assert_string_equal(strchrnul(outcome.output, '\n'), "\n");
    assert_int_equal(outcome.status, 1);
}

TEST(help_names_every_flag)
{
    static const char *const flags[] = {
        "--port",           "--bind",
        "--maxmemory ",     "--threads",
        "--shards",         "--maxmemory-policy",
        "--max-value-size", "--maxmemory-clients",
        "--maxclients",     "--io-uring",
        "--version",
    };
    struct outcome help = run_shell("exec %s --help 2>/dev/null", server_binary());

    assert_int_equal(help.status, 0);
    for (size_t i = 0; i < COUNT_OF(flags); i++)
        assert_contains(help.output, flags[i]);
}

TEST(version_is_the_one_in_info)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb"));
    struct outcome version = run_shell("exec %s --version 2>/dev/null", server_binary());

    assert_int_equal(version.status, 0);
    assert_contains(version.output, "plrud");
    assert_contains(version.output, info_text(client, "plrud_version"));
}

TEST(a_bad_flag_gets_one_line_that_names_it)
{
    static const struct {
        const char *flags, *culprit;
    } cases[] = {
        {"--no-such-flag 1", "no-such-flag"},
        {"--port", "port"},
        {"--port 65536", "port"},
        {"--port -1", "port"},
        {"--port 80x", "port"},
        {"--maxmemory lots", "maxmemory"},
        {"--maxmemory ''", "maxmemory"},
        {"--maxmemory 15mb", "maxmemory"},
        {"--maxmemory 64zb", "maxmemory"},
        {"--maxmemory 17179869185gb", "maxmemory"}, /* 1gb, if it were let wrap around */
        {"--threads -1", "threads"},
        {"--shards 257", "shards"},
        {"--maxmemory-policy psychic", "maxmemory-policy"},
        {"--max-value-size 513mb", "max-value-size"},
        {"--maxclients many", "maxclients"},
        {"--io-uring perhaps", "io-uring"},
    };
    /* With a port that is taken, a flag accepted by mistake cannot leave a server running. */
    int port = server_start("--maxmemory 16mb")->port;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused_in_one_line(
            run_shell("exec %s --port %d %s", server_binary(), port, cases[i].flags),
            cases[i].culprit);
}

TEST(a_taken_port_gets_one_line_and_its_owner_carries_on)
{
    struct server *owner = server_start("--maxmemory 16mb");
    struct outcome second = run_shell("exec %s --port %d", server_binary(), owner->port);
    char port[16];

    snprintf(port, sizeof(port), "%d", owner->port);
    assert_refused_in_one_line(second, port);
    assert_contains(second.output, "in use");
    expect(client_connect(owner), "PING", "+PONG");
}

TEST(sizes_take_the_units_of_redis)
{
    static const struct {
        const char *size;
        long long bytes;
    } cases[] = {
        {"20000000", 20000000}, {"20000k", 20000000}, {"20000kb", 20000 * KIB}, {"20m", 20000000},
        {"20MB", 20 * MIB},     {"1g", 1000000000},   {"1Gb", 1024 * MIB},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct server *server = server_start("--maxmemory %s", cases[i].size);

        assert_int_equal(info_number(client_connect(server), "maxmemory"), cases[i].bytes);
        server_stop(server);
    }
}

TEST(it_serves_with_no_flags_and_only_on_loopback)
{
    struct client *client = client_connect(server_start(" "));

    assert_true(info_number(client, "maxmemory") >= 16 * MIB);
    assert_int_equal(ask(client, "CONFIG GET bind")->elements, 2);
    assert_string_equal(client->reply->element[1]->str, "127.0.0.1 -::1");
}

TEST(any_count_of_shards_and_threads_serves)
{
    const char *const flags[] = {
        "--shards 1 --threads 3",
        "--shards 7 --threads 1 --bind 127.0.0.1 --maxmemory-policy plrum",
        /* ThreadSanitizer cannot follow a thread that holds more than 64 locks. */
        server_is_sanitized() ? "--shards 48 --threads 8" : "--shards 256 --threads 8",
    };

    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        struct server *server = server_start("--maxmemory 256mb %s", flags[i]);

        fill_keys(client_connect(server), "key", 0, 2000, 10);
        expect(client_connect(server), "DBSIZE", ":2000");
        server_stop(server);
    }
}

TEST(sigterm_and_sigint_end_it_cleanly_in_mid_request)
{
    static const int signals[] = {SIGTERM, SIGINT};

    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        struct server *server = server_start("--maxmemory 16mb");
        struct wire *wire = wire_connect(server);

        wire_say(wire, "PING\r\n*2\r\n$4\r\nECHO\r\n$100000\r\nunfinished");
        wire_expect(wire, "+PONG\r\n");
        kill(server->process.pid, signals[i]);
        assert_int_equal(process_wait(&server->process), 0);
        wire_expect_closed(wire);
    }
}
