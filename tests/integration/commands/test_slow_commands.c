/* What others see while one command takes long. */
#include <stdlib.h>
#include <string.h>

#include "tests/integration/checks/memory_checks.h"

/* Holds every shard for ARGV[1] milliseconds, or longer. */
#define DAWDLE                                                                               \
    "local function ms() local t = redis.call('time') return t[1] * 1000 + t[2] / 1000 end " \
    "local from = ms() while ms() - from < tonumber(ARGV[1]) do end return redis.call('time')"

static long long msec_of(const redisReply *time)
{
    return atoll(time->element[0]->str) * 1000 + atoll(time->element[1]->str) / 1000;
}

TEST(the_next_command_of_a_pipeline_sees_that_time_has_passed)
{
    struct client *client = client_connect(server_start("--threads 1"));

    expect(client, "SET old value PX 200", "+OK");
    enqueue(client, "EVAL %s 0 250", DAWDLE);
    enqueue(client, "GET old");
    assert_int_equal(next_reply(client)->type, REDIS_REPLY_ARRAY);
    assert_reply(next_reply(client), "(nil)");
}

/* The two connections have a worker each. The script goes on until the SET must be waiting. */
TEST(a_life_starts_when_the_lock_is_had)
{
    enum { LIFE = 100000, SLACK = 100 };
    struct server *server = server_start("--threads 2 --loglevel notice");
    struct client *slow = client_connect(server), *other = client_connect(server);
    int done;

    enqueue(slow, "EVAL %s 0 600", "redis.log(redis.LOG_NOTICE, 'under way') " DAWDLE);
    assert_int_equal(redisBufferWrite(slow->context, &done), REDIS_OK);
    wait_until(strstr(server_log(server), "under way"));
    assert_reply(ask(other, "SET lock mine NX PX %d", LIFE), "+OK");
    assert_true(ask_integer(other, "PEXPIRETIME lock") > msec_of(next_reply(slow)) + LIFE - SLACK);
}

TEST(a_client_that_waits_behind_it_is_not_idle)
{
    struct server *server = server_start("--threads 1 --loglevel notice");
    struct client *slow = client_connect(server);
    struct wire *wires[200];
    int done;

    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wires[i] = wire_connect(server);
    wait_until(info_number(slow, "connected_clients") == 1 + COUNT_OF(wires));
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wire_say(wires[i], "PING\r\n");
        wire_expect(wires[i], "+PONG\r\n");
    }
    expect(slow, "CONFIG SET timeout 1", "+OK");
    enqueue(slow, "EVAL %s 0 1300", "redis.log(redis.LOG_NOTICE, 'under way') " DAWDLE);
    assert_int_equal(redisBufferWrite(slow->context, &done), REDIS_OK);
    wait_until(strstr(server_log(server), "under way"));
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wire_say(wires[i], "PING\r\n");
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wire_expect(wires[i], "+PONG\r\n");
    assert_int_equal(next_reply(slow)->type, REDIS_REPLY_ARRAY);
    expect(slow, "PING", "+PONG");
}

/* With a fixed slice of upkeep after each script, this would take thousands of them. */
TEST(upkeep_keeps_pace_with_slow_commands)
{
    struct server *server = server_start("--threads 1 --maxmemory 128mb");
    struct client *client = client_connect(server);

    if (server_is_sanitized())
        skip();
    write_keys(server, keys_filling(100 * MIB, 200, 0));
    expect(client, "CONFIG SET maxmemory 16mb", "+OK");
    wait_until(ask(client, "EVAL %s 0 100", DAWDLE) && resident(server) <= 16 * MIB);
}

TEST(a_walk_drops_the_expired_keys_that_it_meets)
{
    struct server *server = server_start("--threads 1");
    struct client *client = client_connect(server);

    write_keys(server, (struct keys){0, 5000, 10, .ttl_ms = 400});
    enqueue(client, "EVAL %s 0 450", DAWDLE);
    enqueue(client, "MULTI");
    enqueue(client, "RANDOMKEY");
    enqueue(client, "DBSIZE");
    enqueue(client, "EXEC");
    for (int i = 0; i < 4; i++)
        next_reply(client);
    assert_reply(next_reply(client), "[(nil), :0]");
}
