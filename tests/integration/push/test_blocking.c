/* Pops that wait, with clients on several workers. */
#include <sys/socket.h>
#include <unistd.h>

#include "tests/integration/checks/memory_checks.h"

static struct server *server;
static struct client *admin;

static void start(const char *flags)
{
    server = server_start("--maxmemory 32mb --threads 4 %s", flags);
    admin = client_connect(server);
}

static void await_waiters(int count)
{
    wait_until(info_number(admin, "blocked_clients") == count);
}

static struct wire *waiter(const char *command)
{
    int before = (int)info_number(admin, "blocked_clients");
    struct wire *wire = wire_connect(server);

    wire_say(wire, command);
    await_waiters(before + 1);
    return wire;
}

static void expect_element(struct wire *wire, int number)
{
    char expected[64];

    snprintf(expected, sizeof expected, "*2\r\n$4\r\njobs\r\n$4\r\n%04d\r\n", number);
    wire_expect(wire, expected);
}

TEST(waiters_are_served_in_the_order_in_which_they_came)
{
    int count = connections_possible(1000 / slowdown());
    struct wire **wires = calloc(count, sizeof(struct wire *));

    start("--maxmemory-clients 128kb");
    for (int i = 0; i < count; i++)
        wires[i] = waiter("BLPOP other jobs 0\r\n");
    assert_reply(ask(admin, "SET large %b", filler(), (size_t)100000), "+OK");
    for (int i = 0; i < count; i++)
        assert_int_equal(ask(admin, "RPUSH jobs %04d", i)->type, REDIS_REPLY_INTEGER);
    for (int i = 0; i < count; i++)
        expect_element(wires[i], i);
    expect(admin, "EXISTS jobs", ":0");
    free(wires);
}

TEST(a_waiter_that_disconnects_takes_no_element)
{
    start("");

    struct wire *closed = waiter("BLPOP jobs 0\r\n"), *reset = waiter("BLPOP jobs 0\r\n");
    struct wire *pipelined = waiter("BLPOP jobs 0\r\n"), *stays = waiter("BLPOP jobs 0\r\n");

    wire_say(pipelined, "PING\r\n");
    setsockopt(reset->fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    wire_close(closed);
    wire_close(reset);
    wire_close(pipelined);
    expect(admin, "RPUSH jobs 0001 0002", ":2");
    expect_element(stays, 1);
    await_waiters(0);
    expect(admin, "LRANGE jobs 0 -1", "[0002]");

    wire_close(waiter("BLPOP nothing 0\r\nPING\r\n"));
    await_waiters(0);
}

TEST(whatever_brings_an_element_ends_the_wait)
{
    static const char *const commands[] = {
        "RENAME source jobs",
        "COPY source jobs",
        "LMOVE source jobs LEFT LEFT",
        "SORT source ALPHA STORE jobs",
        "EVAL redis.call('rpush','jobs','0007') 0",
    };

    start("");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        struct wire *wire = waiter("BRPOP jobs 0\r\nPING\r\n");

        expect(admin, "SET jobs text", "+OK");
        expect(admin, "DEL jobs", ":1");
        ask(admin, "DEL source");
        expect(admin, "RPUSH source 0007", ":1");
        assert_int_not_equal(ask(admin, commands[i])->type, REDIS_REPLY_ERROR);
        expect_element(wire, 7);
        wire_expect(wire, "+PONG\r\n");
    }

    struct wire *wire = waiter("BZPOPMIN jobs 0\r\n");

    expect(admin, "SELECT 1", "+OK");
    expect(admin, "ZADD jobs 5 member", ":1");
    expect(admin, "SWAPDB 0 1", "+OK");
    wire_expect(wire, "*3\r\n$4\r\njobs\r\n$6\r\nmember\r\n$1\r\n5\r\n");
}

TEST(client_unblock_ends_a_wait)
{
    start("");

    struct client *client = client_connect(server);
    int id = (int)ask_integer(client, "CLIENT ID"), done;

    enqueue(client, "BLPOP jobs 0");
    enqueue(client, "BLPOP jobs 0");
    assert_int_equal(redisBufferWrite(client->context, &done), REDIS_OK);
    await_waiters(1);
    assert_reply(ask(admin, "CLIENT UNBLOCK %d", id), ":1");
    assert_reply(next_reply(client), "(nil)");
    wait_until(ask_integer(admin, "CLIENT UNBLOCK %d ERROR", id));
    assert_error(next_reply(client), "UNBLOCKED");
    assert_reply(ask(admin, "CLIENT UNBLOCK %d", id), ":0");
}

TEST(a_waiting_client_still_gets_its_messages)
{
    start("");

    struct wire *wire = waiter("HELLO 3\r\nSUBSCRIBE news\r\nBLPOP jobs 0\r\n");

    wire_reply(wire);
    wire_reply(wire);
    expect(admin, "PUBLISH news hi", ":1");
    wire_expect(wire, ">3\r\n$7\r\nmessage\r\n$4\r\nnews\r\n$2\r\nhi\r\n");
    expect(admin, "RPUSH jobs 0001", ":1");
    expect_element(wire, 1);
}

/* Each client waits for the one token, and puts it back. A lost wake-up would stop them all. */
TEST(a_token_goes_round)
{
    enum { CLIENTS = 8, ROUNDS = 100 };
    struct wire *wires[CLIENTS];

    start("");
    for (int i = 0; i < CLIENTS; i++) {
        wires[i] = wire_connect(server);
        for (int round = 0; round < ROUNDS; round++)
            wire_say(wires[i], "BLPOP jobs 0\r\nRPUSH jobs 0001\r\n");
    }
    expect(admin, "RPUSH jobs 0001", ":1");
    for (int i = 0; i < CLIENTS * ROUNDS; i++) {
        expect_element(wires[i / ROUNDS], 1);
        wire_expect(wires[i / ROUNDS], ":1\r\n");
    }
}

TEST(a_pop_whose_reply_can_never_fit_leaves_the_elements_to_the_next_waiter)
{
    struct server *tight = server_start("--maxmemory 64mb --maxmemory-clients 1mb");
    struct client *pusher = client_connect(tight), *waiters[2];

    for (int i = 0; i < 2; i++) {
        enqueue(waiters[i] = client_connect(tight), "BLMPOP 0 1 list LEFT COUNT %d", i ? 1 : 40);
        client_flush(waiters[i]);
        wait_until(info_number(pusher, "blocked_clients") == i + 1);
    }
    ask(pusher, "EVAL %s 0", "for i = 1, 40 do redis.call('rpush', 'list', ('x'):rep(50000)) end");
    assert_error(next_reply(waiters[0]), "reply is too large");
    assert_int_equal(next_reply(waiters[1])->elements, 2);
    expect(waiters[0], "LLEN list", ":39");
}
