/* KEYS on a database that takes many slices. */
#include <poll.h>
#include <unistd.h>

#include "tests/integration/checks/memory_checks.h"

enum { COUNT = 100000, REPLY_BYTES = COUNT * (sizeof("$16\r\n\r\n") - 1 + KEY_SIZE) };

static struct server *start_filled(const char *flags)
{
    struct server *server = server_start("--maxmemory 64mb %s", flags);

    write_keys(server, (struct keys){.count = COUNT, .value_size = 1});
    return server;
}

static void send_now(struct client *client, const char *command)
{
    enqueue(client, command);
    client_flush(client);
}

static void assert_all_keys(const redisReply *reply)
{
    static bool seen[COUNT];

    memset(seen, 0, sizeof(seen));
    assert_int_equal(reply->type, REDIS_REPLY_ARRAY);
    assert_int_equal(reply->elements, COUNT);
    for (size_t i = 0; i < COUNT; i++) {
        int number = atoi(reply->element[i]->str + strlen("key:"));

        assert_in_range(number, 0, COUNT - 1);
        assert_false(seen[number]);
        seen[number] = true;
    }
}

static void wait_until_nothing_is_held(struct client *client)
{
    wait_until(info_number(client, "mem_clients_normal") < 16 * KIB);
}

/* Returns a client whose command runs as soon as it can after another client's `LPUSH go`. */
static struct client *hold_back(struct server *server, const char *command)
{
    struct client *client = client_connect(server), *observer = client_connect(server);

    enqueue(client, "BLPOP go 0");
    send_now(client, command);
    wait_until(info_number(observer, "blocked_clients") == 1);
    return client;
}

static const redisReply *second_reply(struct client *client)
{
    next_reply(client);
    return next_reply(client);
}

TEST(other_clients_are_served_meanwhile)
{
    struct server *server = start_filled("--threads 1");
    struct client *lister = client_connect(server), *other = hold_back(server, "INFO commandstats");

    enqueue(lister, "LPUSH go now");
    enqueue(lister, "KEYS key:*");
    assert_all_keys(second_reply(lister));
    assert_null(strstr(second_reply(other)->str, "cmdstat_keys"));
}

TEST(a_transaction_sees_one_moment)
{
    struct server *server = start_filled("--threads 1");
    struct client *lister = client_connect(server);

    hold_back(server, "FLUSHDB");
    expect(lister, "MULTI", "+OK");
    expect(lister, "LPUSH go now", "+QUEUED");
    expect(lister, "KEYS key:*", "+QUEUED");
    assert_all_keys(ask(lister, "EXEC")->element[1]);
}

TEST(each_lasting_key_is_listed_once_while_the_index_changes)
{
    struct server *server = start_filled("");
    struct client *lister = client_connect(server), *writer = client_connect(server);

    for (int round = 0; round < 3; round++) {
        send_now(lister, "KEYS key:*");
        fill_keys(writer, "passing", round * 20000, 20000, 1);
        assert_all_keys(next_reply(lister));
    }
}

TEST(replies_keep_their_order_and_the_command_counts_once)
{
    struct client *client = client_connect(start_filled(""));

    enqueue(client, "CLIENT REPLY SKIP");
    enqueue(client, "KEYS *");
    enqueue(client, "PING");
    enqueue(client, "KEYS *");
    enqueue(client, "KEYS *99999");
    enqueue(client, "KEYS nothing*");
    assert_reply(next_reply(client), "+PONG");
    assert_all_keys(next_reply(client));
    assert_reply(next_reply(client), "[key:000000099999]");
    assert_reply(next_reply(client), "[]");
    assert_contains(ask(client, "INFO commandstats")->str, "cmdstat_keys:calls=4,");
    wait_until_nothing_is_held(client);
}

TEST(replies_that_fit_only_one_at_a_time_all_arrive)
{
    struct server *server = start_filled("");
    struct client *admin = client_connect(server);
    struct wire *wires[4];
    size_t left[COUNT_OF(wires)], unfinished = COUNT_OF(wires);
    static char bytes[64 * KIB];

    assert_reply(ask(admin, "CONFIG SET maxmemory-clients %d", REPLY_BYTES / 10 * 11), "+OK");
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wires[i] = wire_connect(server);
        wire_say(wires[i], "KEYS *\r\n");
        left[i] = strlen("*100000\r\n") + REPLY_BYTES;
    }
    while (unfinished) {
        struct pollfd sockets[COUNT_OF(wires)];

        for (size_t i = 0; i < COUNT_OF(wires); i++)
            sockets[i] = (struct pollfd){wires[i]->fd, .events = POLLIN};
        assert_true(poll(sockets, COUNT_OF(sockets), TEST_TIMEOUT_SECONDS * 1000) > 0);
        for (size_t i = 0; i < COUNT_OF(wires); i++) {
            if (!sockets[i].revents)
                continue;

            ssize_t got = read(wires[i]->fd, bytes, sizeof(bytes));

            assert_in_range(got, 1, left[i]);
            left[i] -= (size_t)got;
            unfinished -= !left[i];
        }
    }
    wait_until_nothing_is_held(admin);
}

TEST(a_client_that_is_killed_meanwhile_leaves_nothing)
{
    struct server *server = start_filled("--threads 1");
    struct wire *lister = wire_connect(server);
    struct client *killer = hold_back(server, "CLIENT KILL TYPE normal");

    wire_say(lister, "LPUSH go now\r\nKEYS *\r\n");
    wire_expect(lister, ":1\r\n");
    wire_expect_closed(lister);
    assert_reply(second_reply(killer), ":2");
    wait_until_nothing_is_held(killer);
}

static const redisReply *ask_about_many_keys(struct client *client, const char *command, int count)
{
    static const char *argv[COUNT];

    for (int i = 0; i <= count; i++)
        argv[i] = i ? "key:000000000000" : command;
    assert_int_equal(redisAppendCommandArgv(client->context, count + 1, argv, NULL), REDIS_OK);
    return next_reply(client);
}

TEST(the_errors_for_too_many_keys_point_to_flushmatch)
{
    struct client *client = client_connect(start_filled("--maxmemory-clients 256kb"));

    assert_error(ask(client, "KEYS *"), "(262144 bytes); use SCAN to list the keys, or FLUSHMATCH");
    expect(client, "KEYS *99999", "[key:000000099999]");
    expect(client, "MULTI", "+OK");
    expect(client, "KEYS *", "+QUEUED");
    assert_error(ask(client, "EXEC"), "or FLUSHMATCH");
    /* Too many bytes, and too many arguments. */
    assert_error(ask_about_many_keys(client, "DEL", 20000), "(262144 bytes); FLUSHMATCH");
    assert_error(ask_about_many_keys(client, "unlink", 9000), "(262144 bytes); FLUSHMATCH");
    assert_reply(ask_about_many_keys(client, "EXISTS", 20000),
                 "-ERR request is too large for maxmemory-clients (262144 bytes)");
    assert_int_equal(ask_integer(client, "DBSIZE"), COUNT);
    wait_until_nothing_is_held(client);
}
