/* Expired keys give their memory back without being read, and looking for them costs little. */
#include <poll.h>
#include <time.h>

#include "tests/integration/checks/memory_checks.h"

enum { AN_HOUR_MS = 3600 * 1000 };

TEST(expired_keys_go_before_any_live_key_is_evicted)
{
    /* Any two of the three sets fit, and the live keys are the least recently used. */
    enum { LIMIT = 32 * MIB, SET_SIZE = 11 * MIB };
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct keys live = keys_filling(SET_SIZE, 1000, 0);
    struct keys expiring = keys_filling(SET_SIZE, 1000, keys_end(live));
    struct keys fresh = keys_filling(SET_SIZE, 1000, keys_end(expiring));

    expiring.ttl_ms = 200;
    write_keys(server, live);
    write_keys(server, expiring);
    wait_until(ask_integer(client, "EXISTS " KEY, keys_end(expiring) - 1) == 0);
    write_keys(server, fresh);

    assert_int_equal(info_number(client, "evicted_keys"), 0);
    assert_int_equal(read_keys(client, live), live.count);
    assert_int_equal(read_keys(client, fresh), fresh.count);
    assert_peak_within(server, LIMIT);
}

TEST(a_few_expired_keys_are_found_among_millions_that_last)
{
    enum { FEW = 20 };
    struct server *server = server_start("--maxmemory 256mb");
    struct client *client = client_connect(server);
    struct keys long_lived = {.count = server_is_sanitized() ? 50000 : 2000000,
                              .ttl_ms = AN_HOUR_MS};

    write_keys(server, long_lived);
    for (int i = 0; i < FEW; i++)
        assert_int_equal(ask_integer(client, "PEXPIRE " KEY " 50", i * (long_lived.count / FEW)),
                         1);
    wait_until(info_number(client, "expired_keys") == FEW);
    assert_int_equal(ask_integer(client, "DBSIZE"), long_lived.count - FEW);
}

TEST(mass_expiry_gives_the_memory_back)
{
    struct server *server = server_start("--maxmemory 64mb");
    struct client *client = client_connect(server);
    struct keys expiring = keys_filling(32 * MIB, 100 * slowdown(), 0);

    expiring.ttl_ms = 300;
    write_keys(server, expiring);
    wait_until(info_number(client, "expired_keys") == expiring.count);
    assert_int_equal(ask_integer(client, "DBSIZE"), 0);
    wait_until(info_number(client, "mem_entries") == 0);
}

static long long cpu_ms(const struct server *server)
{
    clockid_t clock;
    struct timespec used;

    assert_int_equal(clock_getcpuclockid(server->process.pid, &clock), 0);
    assert_int_equal(clock_gettime(clock, &used), 0);
    return used.tv_sec * 1000 + used.tv_nsec / 1000000;
}

/* Waits half a second on an idle connection. True if the server used at most 2% of a core. */
static bool is_at_rest(const struct server *server, const struct wire *silent)
{
    enum { WATCH_MS = 500 };
    long long before = cpu_ms(server);

    assert_int_equal(poll(&(struct pollfd){.fd = silent->fd, .events = POLLIN}, 1, WATCH_MS), 0);
    return cpu_ms(server) - before <= WATCH_MS / 50 * slowdown();
}

TEST(an_idle_server_uses_next_to_no_cpu)
{
    struct server *server = server_start("--maxmemory 64mb");
    struct wire *silent = wire_connect(server);

    write_keys(server, (struct keys){.count = 500000 / slowdown(), .ttl_ms = AN_HOUR_MS});
    wait_until(is_at_rest(server, silent));
}
