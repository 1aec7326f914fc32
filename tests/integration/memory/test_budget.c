/* The maxmemory-clients budget: how much connections may hold, and which are disconnected. */
#include <unistd.h>

#include "tests/integration/checks/memory_checks.h"

enum { LIMIT = 32 * MIB, BUDGET = LIMIT / 4 };

static long long client_memory(struct client *client)
{
    return info_number(client, "mem_clients_normal");
}

TEST(the_defaults_are_a_quarter_of_the_limit_and_ten_thousand_clients)
{
    struct client *client = client_connect(server_start("--maxmemory %d", LIMIT));

    expect(client, "CONFIG GET maxmemory-clients", "[maxmemory-clients, 25%]");
    expect(client, "CONFIG GET maxclients", "[maxclients, 10000]");
}

TEST(a_client_holds_memory_only_during_a_request)
{
    enum { SLACK = 128 * KIB };
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct wire *writer = begin_set(server, "large", 2 * MIB);

    wait_until(client_memory(client) >= 2 * MIB - SLACK);
    finish_set(writer);
    wait_until(client_memory(client) < SLACK);

    assert_int_equal(ask(client, "GET large")->len, 2 * MIB);
    wait_until(client_memory(client) < SLACK);

    writer = begin_set(server, "abandoned", 2 * MIB);
    wait_until(client_memory(client) >= 2 * MIB - SLACK);
    wire_close(writer);
    wait_until(client_memory(client) < SLACK);
}

TEST(a_stalled_client_is_disconnected_only_once_its_memory_is_needed)
{
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct wire *small = begin_set(server, "small", KIB);
    struct wire *large = begin_set(server, "large", 4 * MIB);

    wait_until(client_memory(client) > 4 * MIB);
    wait_until(strstr(ask(client, "CLIENT LIST")->str, " idle=3 "));
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_reply(ask(client, "SET waiter %b", filler(), (size_t)4 * MIB), "+OK");

    wire_expect_closed(large);
    finish_set(small);
    expect(client, "EXISTS large", ":0");
    assert_int_equal(info_number(client, "evicted_clients"), 1);
    assert_contains(server_log(server), "maxmemory-clients");
    assert_peak_within(server, LIMIT);
}

/* The request takes longer than the stall timeout, but keeps making progress. */
TEST(a_slow_client_that_makes_progress_is_not_disconnected)
{
    enum { LAST_BYTES = 30 };
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct wire *slow = wire_connect(server);
    struct process waiter;
    char command[128];

    wire_say(slow, "*3\r\n$3\r\nSET\r\n$4\r\nslow\r\n$4194304\r\n");
    wire_send(slow, filler(), 4 * MIB - LAST_BYTES);
    snprintf(command, sizeof(command), "head -c 4000000 /dev/zero | redis-cli -p %d -x set waiter",
             server->port);
    process_start(&waiter, command);
    for (int i = 0; i < LAST_BYTES; i++) {
        usleep(100000);
        wire_say(slow, "x");
    }
    wire_say(slow, "\r\n");
    wire_expect(slow, "+OK\r\n");
    assert_int_equal(process_wait(&waiter), 0);
    process_release(&waiter);
    expect(client, "EXISTS slow waiter", ":2");
}

TEST(clients_that_never_read_cannot_empty_the_cache)
{
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);

    write_keys(server, keys_filling(LIMIT, 1000, 0));
    assert_reply(ask(client, "SET large %b", filler(), (size_t)2 * MIB), "+OK");
    long long keys_before = ask_integer(client, "DBSIZE");

    /* GETRANGE copies its reply for each reader, whereas GET would share the value's pages. */
    for (int i = 0; i < 24; i++) {
        struct wire *wire = wire_connect(server);

        for (int j = 0; j < 8; j++)
            wire_say(wire, "GETRANGE large 1 -1\r\n");
    }
    wait_until(info_number(client, "evicted_clients") > 0);

    assert_in_range(client_memory(client), 0, BUDGET);
    assert_true(keys_before - ask_integer(client, "DBSIZE") <= (BUDGET + MIB) / 1000);
    assert_peak_within(server, LIMIT);
}

TEST(lowering_the_budget_closes_half_sent_requests_until_it_holds)
{
    enum { REQUEST_BYTES = 2 * KIB + 28 }; /* with the header, and without the last byte */
    int count = connections_possible(9000 / slowdown());
    struct server *server = server_start("--maxmemory 256mb");
    struct client *client = client_connect(server);

    for (int i = 0; i < count; i++)
        begin_set(server, "key", 2 * KIB);
    wait_until(info_number(client, "total_net_input_bytes") >= count * REQUEST_BYTES);
    assert_true(client_memory(client) > count * 2 * KIB);
    expect(client, "CONFIG SET maxmemory-clients 1mb", "+OK");
    wait_until(client_memory(client) <= MIB);
    assert_in_range(info_number(client, "evicted_clients"), count - MIB / (2 * KIB), count - 1);
}

TEST(an_mget_too_large_for_the_budget_gets_an_error)
{
    struct server *server =
        server_start("--maxmemory %d --maxmemory-clients 4mb --max-value-size 1mb", LIMIT);
    struct client *client = client_connect(server);

    assert_reply(ask(client, "SET k %b", filler(), (size_t)MIB), "+OK");
    enqueue(client, "PING");
    enqueue(client, "MGET k k k k k");
    enqueue(client, "PING");
    assert_reply(next_reply(client), "+PONG");
    assert_error(next_reply(client), "maxmemory-clients");
    assert_reply(next_reply(client), "+PONG");

    expect(client, "CONFIG SET maxmemory-clients 50%%", "+OK");
    assert_int_equal(ask(client, "MGET k k k k k")->elements, 5);
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_peak_within(server, LIMIT);
}

TEST(a_keys_too_large_for_the_budget_gets_an_error)
{
    const size_t name_size = 10 * KIB;
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);

    for (int i = 0; i < (BUDGET + MIB) / (int)name_size; i++)
        assert_reply(ask(client, "SET %d:%b v", i, filler(), name_size), "+OK");
    assert_error(ask(client, "KEYS *"), "maxmemory-clients");
    assert_int_equal(ask(client, "KEYS 7:*")->elements, 1);
    assert_int_equal(info_number(client, "evicted_keys"), 0);
    assert_peak_within(server, LIMIT);
}

TEST(an_oversized_value_gets_an_error_and_the_old_value_stays)
{
    struct client *client =
        client_connect(server_start("--maxmemory %d --max-value-size 1mb", LIMIT));
    const size_t largest = MIB;

    assert_reply(ask(client, "SET key %b", filler(), largest), "+OK");
    assert_error(ask(client, "SET key %b", filler(), largest + 1), "max-value-size");
    assert_error(ask(client, "MSET other 1 key %b", filler(), largest + 1), "max-value-size");
    assert_error(ask(client, "APPEND key x"), "max-value-size");
    assert_error(ask(client, "SETRANGE key %d x", MIB), "max-value-size");
    assert_bulk(ask(client, "GET key"), filler(), largest);
    expect(client, "EXISTS other", ":0");

    expect(client, "CONFIG SET max-value-size 2mb", "+OK");
    assert_int_equal(ask_integer(client, "APPEND key x"), largest + 1);
}

TEST(a_value_larger_than_the_whole_limit_is_skipped_and_not_stored)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct wire *wire = wire_connect(server);

    wire_say(wire, "*3\r\n$3\r\nSET\r\n$3\r\nkey\r\n$33554432\r\n");
    for (int sent = 0; sent < 32 * MIB; sent += MIB)
        wire_send(wire, filler(), MIB);
    wire_say(wire, "\r\nEXISTS key\r\n");
    assert_contains(wire_reply(wire).data, "max-value-size");
    wire_expect(wire, ":0\r\n");
    assert_peak_within(server, 16 * MIB);
}

/* Together these requests need several times the budget, and each needs a second buffer before it
 * can free its first. */
TEST(many_clients_with_two_large_buffers_each_all_finish)
{
    static const char *const commands[] = {"getset key",
                                           "mset key \"$(head -c 99999 value)\" other"};
    struct server *server = server_start("--maxmemory 64mb");

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        struct outcome outcome = run_shell(
            "cd $(mktemp -d) && seq 300000 >value && for i in $(seq 12); do "
            "(redis-cli -p %d -x %s <value >/dev/null || echo dropped) & done; wait; rm -r $PWD",
            server->port, commands[i]);

        assert_string_equal(outcome.output, "");
    }
    assert_int_equal(info_number(client_connect(server), "evicted_clients"), 0);
    assert_int_equal(info_number(client_connect(server), "total_error_replies"), 0);
    assert_peak_within(server, 64 * MIB);
}

TEST(the_largest_value_can_be_swapped_and_queued)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *client = client_connect(server), *watcher = client_connect(server);
    size_t size = 2 * MIB;

    expect(watcher, "WATCH other", "+OK");
    expect(client, "MULTI", "+OK");
    assert_reply(ask(client, "SET key %b", filler(), size), "+QUEUED");
    expect(client, "EXEC", "[+OK]");
    assert_bulk(ask(client, "GETSET key %b", filler(), size), filler(), size);
    assert_error(ask(client, "MGET key key"), "reply is too large for maxmemory-clients");
    expect(watcher, "PING", "+PONG");
    assert_peak_within(server, 16 * MIB);
}

/* Holds most of the budget with a reply that is copied, and that it does not read. */
static struct wire *hold_the_budget(struct server *server, struct client *client)
{
    struct wire *holder = wire_connect(server);

    assert_reply(ask(client, "SETRANGE large %d x", 7 * MIB), ":7340033");
    wire_say(holder, "CLIENT NO-EVICT ON\r\n");
    wire_expect(holder, "+OK\r\n");
    wire_say(holder, "MULTI\r\nGETRANGE large 1 -1\r\nGETRANGE large 1 4000000\r\nEXEC\r\n");
    wait_until(client_memory(client) > 10 * MIB);
    return holder;
}

/* Returns once `observer` sees that the request has been tried. */
static void ask_for_more_than_is_left(struct client *waiter, struct client *observer)
{
    enqueue(waiter, "GETRANGE large 1 6000000");
    client_flush(waiter);
    wait_until(count_occurrences(ask(observer, "CLIENT LIST")->str, "cmd=getrange") == 1);
}

TEST(a_request_that_fits_goes_ahead_of_one_that_waits)
{
    struct server *server = server_start("--maxmemory 64mb --threads 1");
    struct client *client = client_connect(server), *waiter = client_connect(server);
    struct wire *holder = hold_the_budget(server, client);

    ask_for_more_than_is_left(waiter, client);
    for (size_t size = 50 * KIB; size <= 500 * KIB; size *= 10) {
        assert_reply(ask(client, "SET medium %b", filler(), size), "+OK");
        assert_bulk(ask(client, "GET medium"), filler(), size);
    }
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    wire_close(holder);
    assert_int_equal(next_reply(waiter)->len, 6000000);
}

TEST(a_reply_is_not_built_for_a_client_that_has_gone_while_it_waited)
{
    struct server *server = server_start("--maxmemory 64mb --threads 1");
    struct client *client = client_connect(server), *leaver = client_connect(server);
    struct wire *holder = hold_the_budget(server, client);

    ask_for_more_than_is_left(leaver, client);
    client_close(leaver);
    usleep(300000);

    long long hits = info_number(client, "keyspace_hits");

    wire_close(holder);
    wait_until(info_number(client, "connected_clients") == 1);
    assert_int_equal(info_number(client, "keyspace_hits"), hits);
}
