/* The effect of one slow command on other commands and clients. */
#include <stdlib.h>
#include <string.h>

#include "tests/integration/checks/memory_checks.h"

/* Holds every shard for ARGV[1] milliseconds, or longer. */
#define BUSY_SCRIPT                                                                          \
    "local function ms() local t = redis.call('time') return t[1] * 1000 + t[2] / 1000 end " \
    "local from = ms() while ms() - from < tonumber(ARGV[1]) do end return redis.call('time')"

static long long msec_of(const redisReply *time)
{
    return atoll(time->element[0]->str) * 1000 + atoll(time->element[1]->str) / 1000;
}

/* Sends a script that holds every shard, and returns once it runs. */
static void start_busy_script(struct server *server, struct client *client, int msec)
{
    enqueue(client, "EVAL %s 0 %d",
            "redis.call('dbsize') redis.log(redis.LOG_NOTICE, 'under way') " BUSY_SCRIPT, msec);
    client_flush(client);
    wait_until(strstr(server_log(server), "under way"));
}

TEST(the_next_command_of_a_pipeline_sees_that_time_has_passed)
{
    struct client *client = client_connect(server_start("--threads 1"));

    expect(client, "SET old value PX 200", "+OK");
    enqueue(client, "EVAL %s 0 250", BUSY_SCRIPT);
    enqueue(client, "GET old");
    assert_int_equal(next_reply(client)->type, REDIS_REPLY_ARRAY);
    assert_reply(next_reply(client), "(nil)");
}

/* Each connection has its own worker, so the SET waits for the lock that the script holds. */
TEST(a_ttl_starts_when_the_lock_is_acquired)
{
    enum { TTL_MS = 100000, SLACK = 100 };
    struct server *server = server_start("--threads 2 --loglevel notice");
    struct client *slow = client_connect(server), *other = client_connect(server);

    start_busy_script(server, slow, 600);
    assert_reply(ask(other, "SET lock mine NX PX %d", TTL_MS), "+OK");
    assert_true(ask_integer(other, "PEXPIRETIME lock") >
                msec_of(next_reply(slow)) + TTL_MS - SLACK);
}

TEST(a_client_that_waits_behind_a_slow_command_is_not_idle)
{
    struct server *server = server_start("--threads 1 --loglevel notice");
    struct client *slow = client_connect(server);
    struct wire *wires[200];

    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wires[i] = wire_connect(server);
    wait_until(info_number(slow, "connected_clients") == 1 + COUNT_OF(wires));
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wire_say(wires[i], "PING\r\n");
        wire_expect(wires[i], "+PONG\r\n");
    }
    expect(slow, "CONFIG SET timeout 1", "+OK");
    start_busy_script(server, slow, 1300);
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wire_say(wires[i], "PING\r\n");
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wire_expect(wires[i], "+PONG\r\n");
    assert_int_equal(next_reply(slow)->type, REDIS_REPLY_ARRAY);
    expect(slow, "PING", "+PONG");
}

/* If each script were followed by a fixed slice of maintenance, this would need thousands. */
TEST(maintenance_keeps_pace_with_slow_commands)
{
    struct server *server = server_start("--threads 1 --maxmemory 128mb");
    struct client *client = client_connect(server);

    if (server_is_sanitized())
        skip();
    write_keys(server, keys_filling(100 * MIB, 200, 0));
    expect(client, "CONFIG SET maxmemory 16mb", "+OK");
    wait_until(ask(client, "EVAL %s 0 100", BUSY_SCRIPT) && resident(server) <= 16 * MIB);
}

TEST(randomkey_deletes_the_expired_keys_that_it_meets)
{
    struct server *server = server_start("--threads 1");
    struct client *client = client_connect(server);

    write_keys(server, (struct keys){0, 5000, 10, .ttl_ms = 400});
    enqueue(client, "EVAL %s 0 450", BUSY_SCRIPT);
    enqueue(client, "MULTI");
    enqueue(client, "RANDOMKEY");
    enqueue(client, "DBSIZE");
    enqueue(client, "EXEC");
    for (int i = 0; i < 4; i++)
        next_reply(client);
    assert_reply(next_reply(client), "[(nil), :0]");
}

TEST(a_busy_worker_can_be_handed_any_number_of_connections)
{
    int count = connections_possible(8000 / slowdown());
    struct server *server = server_start("--threads 2 --loglevel notice");
    struct client *first = client_connect(server), *second = client_connect(server);
    struct wire **wires = calloc(count, sizeof(struct wire *));

    start_busy_script(server, second, 1500);
    for (int i = 0; i < count; i++)
        wires[i] = wire_connect(server);
    for (int i = 0; i < count; i++) {
        wire_say(wires[i], "PING\r\n");
        wire_expect(wires[i], "+PONG\r\n");
    }
    assert_int_equal(info_number(first, "rejected_connections"), 0);
    free(wires);
}

/* The victim's worker waits for a shard while the transaction that kills the victim holds it. */
TEST(a_client_that_is_killed_while_it_waits_for_a_lock_writes_nothing)
{
    struct server *server = server_start("--threads 2 --loglevel notice");
    struct client *killer = client_connect(server);
    struct wire *victim = wire_connect(server);

    wire_say(victim, "CLIENT ID\r\n");
    enqueue(killer, "MULTI");
    enqueue(killer, "EVAL %s 0 600", "redis.log(redis.LOG_NOTICE, 'under way') " BUSY_SCRIPT);
    enqueue(killer, "CLIENT KILL ID %d", atoi(wire_reply(victim).data + 1));
    enqueue(killer, "EXEC");
    client_flush(killer);
    wait_until(strstr(server_log(server), "under way"));
    wire_say(victim, "SET key value\r\n");
    wire_expect_closed(victim);
    for (int i = 0; i < 4; i++)
        next_reply(killer);
    expect(killer, "EXISTS key", ":0");
}
