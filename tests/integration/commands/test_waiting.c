/* Requests that wait on a queue, while their workers serve others. */
#include "tests/integration/checks/collection_checks.h"

#define SLOW_REQUEST "SORT a ALPHA DESC LIMIT 50000 1"

static void send_now(struct client *client, const char *command)
{
    enqueue(client, command);
    client_flush(client);
}

/* Connections go to the workers in turn, so `waiter` and `observer` share the second. */
TEST(a_request_waits_for_a_busy_shard_and_its_worker_does_not)
{
    struct server *server = server_start("--maxmemory 64mb --threads 2 --shards 1");
    struct client *clients[4];
    bool was_parked = false;

    for (size_t i = 0; i < COUNT_OF(clients); i++)
        expect(clients[i] = client_connect(server), "PING", "+PONG");

    struct client *slow = clients[0], *waiter = clients[1], *observer = clients[3];

    fill(slow, LIST, "a", 100000, NUMBER_SIZE);
    for (int attempt = 0; attempt < 100 && !was_parked; attempt++) {
        send_now(slow, SLOW_REQUEST);
        wait_until(count_occurrences(ask(observer, "CLIENT LIST")->str, "cmd=sort") == 1);
        send_now(waiter, "EXISTS a");
        for (int look = 0; look < 20 && !was_parked; look++)
            was_parked = strstr(ask(observer, "CLIENT LIST")->str, "flags=b");
        assert_reply(next_reply(waiter), ":1");
        assert_int_equal(next_reply(slow)->type, REDIS_REPLY_ARRAY);
        expect(slow, "PING", "+PONG");
    }
    assert_true(was_parked);
}

TEST(slow_requests_in_a_row_do_not_starve_one_that_waits)
{
    enum { SLOW_REQUESTS = 40 };
    struct server *server = server_start("--maxmemory 64mb --threads 2 --shards 2");
    struct client *slow = client_connect(server), *waiter = client_connect(server);

    fill(slow, LIST, "a", 100000, NUMBER_SIZE);
    for (int i = 0; i < SLOW_REQUESTS; i++) {
        enqueue(slow, "INCR done");
        enqueue(slow, SLOW_REQUEST);
    }
    client_flush(slow);
    wait_until(ask_integer(waiter, "DBSIZE") == 2);
    assert_in_range(ask_integer(waiter, "INCRBY done 0"), 1, SLOW_REQUESTS - 1);
}

TEST(info_counts_the_waiters_by_reason)
{
    struct server *server = server_start("--maxmemory 32mb");
    struct client *admin = client_connect(server), *popper = client_connect(server);
    struct client *writers[] = {client_connect(server), client_connect(server)};

    send_now(popper, "BLPOP list 0");
    wait_until(info_number(admin, "waiting_for_element") == 1);
    expect(admin, "CLIENT PAUSE 100000 WRITE", "+OK");
    send_now(writers[0], "RPUSH list x");
    send_now(writers[1], "SET key x");
    wait_until(info_number(admin, "waiting_for_pause") == 2);
    assert_int_equal(info_number(admin, "waiting_for_element"), 1);
    assert_int_equal(info_number(admin, "waiting_for_memory"), 0);
    expect(admin, "CLIENT UNPAUSE", "+OK");
    assert_reply(next_reply(popper), "[list, x]");
    assert_reply(next_reply(writers[1]), "+OK");
    assert_int_equal(info_number(admin, "waiting_for_pause"), 0);
    assert_int_equal(info_number(admin, "waiting_for_element"), 0);
}
