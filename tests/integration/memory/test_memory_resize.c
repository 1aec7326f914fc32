/* CONFIG SET maxmemory, in both directions, on a server that is in use. */
#include "tests/integration/checks/memory_checks.h"

/* True once memory is back with the kernel. Until then the server must go on serving. */
static bool serves_within(struct server *server, struct client *client, long long limit)
{
    expect(client, "SET probe value", "+OK");
    expect(client, "GET probe", "value");
    return info_number(client, "used_memory") <= limit &&
           (server_is_sanitized() || resident(server) <= limit);
}

TEST(a_raised_limit_is_put_to_use)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *client = client_connect(server);
    struct keys old = keys_filling(20 * MIB, 1000, 0);
    struct keys more = keys_filling(32 * MIB, 1000, keys_end(old));

    write_keys(server, old);
    assert_peak_within(server, 16 * MIB);

    expect(client, "CONFIG SET maxmemory 64mb", "+OK");
    assert_int_equal(info_number(client, "maxmemory"), 64 * MIB);
    int survivors = read_keys(client, old);
    write_keys(server, more);
    assert_int_equal(read_keys(client, old), survivors);
    assert_int_equal(read_keys(client, more), more.count);

    write_keys(server, keys_filling(32 * MIB, 1000, keys_end(more)));
    assert_peak_within(server, 64 * MIB);
}

TEST(a_lowered_limit_gives_memory_back_while_serving)
{
    struct server *server = server_start("--maxmemory 64mb");
    struct client *client = client_connect(server);
    struct keys old = keys_filling(64 * MIB, 200 * slowdown(), 0);
    struct keys more = keys_filling(32 * MIB, 3000, keys_end(old));

    write_keys(server, old);
    expect(client, "CONFIG SET maxmemory 24mb", "+OK");
    wait_until(serves_within(server, client, 24 * MIB));
    /* It evicted what it had to, and not the whole cache. */
    assert_in_range(read_every(client, old, 10), old.count / 10 / 5, old.count / 10 * 2 / 5);

    write_keys(server, more);
    assert_true(serves_within(server, client, 24 * MIB));
}

TEST(a_lowered_limit_needs_no_traffic_to_take_effect)
{
    struct server *server = server_start("--maxmemory 64mb");
    struct client *client = client_connect(server);

    write_keys(server, keys_filling(64 * MIB, 5000, 0));
    expect(client, "CONFIG SET maxmemory 16mb", "+OK");
    if (!server_is_sanitized())
        wait_until(resident(server) <= 16 * MIB);
    wait_until(info_number(client, "used_memory") <= 16 * MIB);
    assert_in_range(ask_integer(client, "DBSIZE") * 5000, 8 * MIB, 16 * MIB);
}

TEST(the_limit_can_swing_with_writes_in_flight)
{
    struct server *server = server_start("--maxmemory 48mb");
    struct client *client = client_connect(server);
    struct wire *writer = wire_connect(server);
    struct keys batch = {0};

    for (int round = 0; round < 6; round++) {
        struct keys bulk = keys_filling(16 * MIB, 4000, keys_end(batch));

        write_keys(server, bulk);
        batch = keys_filling(MIB, 500, keys_end(bulk));
        send_sets(writer, batch);
        assert_reply(ask(client, "CONFIG SET maxmemory %s", round % 3 == 1 ? "16mb" : "48mb"),
                     "+OK");
        expect_oks(writer, batch.count);
    }
    assert_in_range(read_keys(client, batch), batch.count * 9 / 10, batch.count);
    assert_peak_within(server, 48 * MIB);
}

TEST(a_limit_below_the_minimum_is_refused)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    assert_error(ask(client, "CONFIG SET maxmemory 15mb"), "maxmemory");
    expect(client, "CONFIG GET maxmemory", "[maxmemory, 33554432]");
}
