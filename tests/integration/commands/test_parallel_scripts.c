/* Scripts on several workers at once. */
#include <poll.h>

#include "tests/integration/checks/memory_checks.h"

enum { WORKERS = 4, CLIENTS = 8, ACCOUNTS = 6, ROUNDS = 12, DEPTH = 50 };

#define WAIT_FOR_STOP "redis.call('set', KEYS[1], 'held') while true do end"

/* Moves ARGV[3] between two accounts, of which none, one or both are declared. The loop keeps the
 * script running after its first write, so that others meet it there. */
#define TRANSFER                                                                               \
    "if not redis.call('get', ARGV[1]) then return 0 end "                                     \
    "redis.call('set', ARGV[1], redis.call('get', ARGV[1]) - ARGV[3]) for i = 1, 3000 do end " \
    "return redis.call('incrby', ARGV[2], ARGV[3]) -- "
#define READ_ALL "local t = {} for i = 0, 5 do t[i + 1] = redis.call('get', 'k' .. i) end return t"
#define FILL "MSET k0 100 k1 100 k2 100 k3 100 k4 100 k5 100"

static bool has_reply(const struct client *client)
{
    return poll(&(struct pollfd){client->context->fd, POLLIN, 0}, 1, 0) > 0;
}

/* After a flush there are no accounts at all. */
static void check_sum(const redisReply *reply)
{
    long long sum = 0;

    assert_int_equal(reply->elements, ACCOUNTS);
    for (size_t i = 0; i < ACCOUNTS; i++)
        sum += reply->element[i]->str ? strtoll(reply->element[i]->str, NULL, 10) : 0;
    assert_int_equal(sum, reply->element[0]->str ? 600 : 0);
}

/* A script that has had a conflict never has another, so each round has new ones. */
static int send_transfer(struct client *client, struct random *random, int round)
{
    int from = (int)random_below(random, ACCOUNTS), to = (int)random_below(random, ACCOUNTS);
    int amount = 1 + (int)random_below(random, 50), number = round * 100 + amount;

    switch (random_below(random, 3)) {
    case 0:
        enqueue(client, "EVAL %s%d 0 k%d k%d %d", TRANSFER, number, from, to, amount);
        break;
    case 1:
        enqueue(client, "EVAL %s%d 1 k%d k%d k%d %d", TRANSFER, number, from, from, to, amount);
        break;
    default:
        enqueue(client, "EVAL %s%d 2 k%d k%d k%d k%d %d", TRANSFER, number, from, to, from, to,
                amount);
    }
    return 1;
}

static int send_read(struct client *client, struct random *random, int round)
{
    (void)round;
    if (random_below(random, 2))
        enqueue(client, "MGET k0 k1 k2 k3 k4 k5");
    else
        enqueue(client, "EVAL %s 0", READ_ALL);
    return 1;
}

static int send_transaction(struct client *client, struct random *random, int round)
{
    enqueue(client, "MULTI");
    send_transfer(client, random, round);
    send_transfer(client, random, round);
    enqueue(client, "EXEC");
    return 4;
}

/* Only keys with a deadline are evicted, so the accounts stay. */
static int send_evicting_write(struct client *client, struct random *random, int round)
{
    enqueue(client, "SET junk%d-%d %b EX 1000", round, (int)random_below(random, 1000000), filler(),
            (size_t)60000);
    if (random_below(random, 200))
        return 1;
    enqueue(client, "FLUSHDB");
    enqueue(client, FILL);
    return 3;
}

TEST(transfers_are_atomic_whichever_keys_they_declare)
{
    static int (*const senders[CLIENTS])(struct client *, struct random *, int) = {
        send_transfer, send_transfer, send_transfer,    send_transfer,
        send_read,     send_read,     send_transaction, send_evicting_write,
    };
    struct server *server =
        server_start("--maxmemory 16mb --maxmemory-policy volatile-lru --threads 4 --shards 16");
    struct random random = random_seeded();
    struct client *clients[CLIENTS];

    for (int who = 0; who < CLIENTS; who++)
        clients[who] = client_connect(server);
    expect(clients[0], FILL, "+OK");
    for (int round = 0; round < ROUNDS; round++) {
        int due[CLIENTS] = {0};

        for (int i = 0; i < CLIENTS * DEPTH; i++)
            due[i % CLIENTS] += senders[i % CLIENTS](clients[i % CLIENTS], &random, round);
        for (int who = 0; who < CLIENTS; who++)
            client_flush(clients[who]);
        for (int who = 0; who < CLIENTS; who++) {
            while (due[who]--) {
                const redisReply *reply = next_reply(clients[who]);

                if (reply->type == REDIS_REPLY_ERROR)
                    fail_test("client %d got %s", who, reply->str);
                if (senders[who] == send_read)
                    check_sum(reply);
            }
        }
    }
    check_sum(ask(clients[0], "MGET k0 k1 k2 k3 k4 k5"));
    assert_true(info_number(clients[0], "evicted_keys") > 0);
}

/* Each script writes its own key, waits until the other must have done so, and then needs the
 * other's key. */
TEST(of_two_scripts_that_need_each_others_keys_one_is_undone)
{
    static const char *const script =
        "redis.call('incr', KEYS[1]) redis.call('hincrby', KEYS[2], 'n', 1) "
        "redis.call('del', KEYS[3]) local t = redis.call('time') "
        "repeat local now = redis.call('time') until (now[1] - t[1]) * 1e6 + now[2] - t[2] > 2e5 "
        "return redis.call('incr', ARGV[1])";
    struct server *server = server_start("--maxmemory 64mb --threads 2 --shards 32");
    struct client *first = client_connect(server), *second = client_connect(server);
    long long attempts = 0;

    /* The scripts do not meet if two of their keys share a shard. */
    for (; attempts < 20 && !info_number(first, "rerun_scripts"); attempts++) {
        int n = (int)attempts;

        assert_reply(ask(first, "SET a%d 10 EX 1000", n), "+OK");
        assert_reply(ask(first, "SET b%d 10 EX 1000", n), "+OK");
        enqueue(first, "EVAL %s 3 a%d ha%d x%d b%d", script, n, n, n, n);
        enqueue(second, "EVAL %s 3 b%d hb%d y%d a%d", script, n, n, n, n);
        client_flush(first);
        client_flush(second);
        assert_int_equal(next_reply(first)->integer + next_reply(second)->integer, 11 + 12);
        assert_reply(ask(first, "MGET a%d b%d", n, n), "[12, 12]");
        assert_reply(ask(first, "HGET ha%d n", n), "1");
        assert_reply(ask(first, "HGET hb%d n", n), "1");
        assert_true(ask_integer(first, "TTL a%d", n) > 0 && ask_integer(first, "TTL b%d", n) > 0);
    }
    assert_true(info_number(first, "rerun_scripts") > 0);
}

TEST(a_slow_script_delays_only_its_own_worker_and_shard)
{
    enum { KEYS = 4 };
    struct server *server = server_start("--maxmemory 64mb --threads 2 --shards 32 "
                                         "--script-time-limit 1500 --busy-reply-threshold 0");
    struct client *slow = client_connect(server), *others[2 * KEYS + 2];
    struct pollfd sockets[KEYS];

    /* Connections go to the workers in turn, so those with an even index are on the other one. */
    for (size_t i = 0; i < COUNT_OF(others); i++)
        expect(others[i] = client_connect(server), "PING", "+PONG");
    enqueue(slow, "DBSIZE"); /* whose shards the script must not inherit */
    enqueue(slow, "EVAL %s 1 lock", WAIT_FOR_STOP);
    client_flush(slow);
    do {
        enqueue(others[0], "GET lock");
        client_flush(others[0]);
    } while (poll(&(struct pollfd){others[0]->context->fd, POLLIN, 0}, 1, 100) > 0 &&
             next_reply(others[0])->type == REDIS_REPLY_NIL);

    for (int i = 1; i <= KEYS; i++) {
        enqueue(others[2 * i], "EVAL %s 1 other%d", "return redis.call('incr', KEYS[1])", i);
        client_flush(others[2 * i]);
        sockets[i - 1] = (struct pollfd){others[2 * i]->context->fd, POLLIN, 0};
    }
    /* Any one reply will do, since the other keys may share the script's shard. */
    assert_true(poll(sockets, KEYS, TEST_TIMEOUT_SECONDS * 1000) > 0);
    assert_false(has_reply(slow));
    assert_reply(next_reply(slow), ":0");
    assert_error(next_reply(slow), "ran longer");
    assert_reply(next_reply(others[0]), "(nil)");
}

TEST(a_script_is_known_to_every_worker_until_it_is_flushed)
{
    struct server *server = server_start("--maxmemory 32mb --threads 4");
    struct client *clients[WORKERS];
    char sha[41];

    for (int who = 0; who < WORKERS; who++)
        clients[who] = client_connect(server);
    strcpy(sha, ask(clients[0], "SCRIPT LOAD %s", "return 7")->str);
    for (int round = 1; round < WORKERS; round++) {
        for (int who = 0; who < WORKERS; who++)
            assert_reply(ask(clients[who], "EVALSHA %s 0", sha), ":7");
        expect(clients[round], "SCRIPT FLUSH", "+OK");
        for (int who = 0; who < WORKERS; who++)
            assert_error(ask(clients[who], "EVALSHA %s 0", sha), "NOSCRIPT");
        assert_reply(ask(clients[round], "EVAL %s 0", "return 7"), ":7");
    }
}

TEST(maxmemory_shrinks_while_scripts_run_back_to_back)
{
    enum { SCRIPTS = 400 };
    struct server *server = server_start("--maxmemory 48mb --threads 2 --script-time-limit 60");
    struct client *admin = client_connect(server), *busy = client_connect(server);
    int done = 0;

    write_keys(server, keys_filling(40 * MIB, 4000, 0));
    for (int i = 0; i < SCRIPTS; i++)
        enqueue(busy, "EVAL %s 0", "redis.call('dbsize') while true do end");
    client_flush(busy);
    expect(admin, "CONFIG SET maxmemory 16mb", "+OK");
    for (; done < SCRIPTS && info_number(admin, "used_memory") > 16LL * MIB; done++)
        assert_error(next_reply(busy), "ran longer");
    assert_in_range(done, 0, SCRIPTS / 2);
    expect(admin, "CLIENT KILL TYPE normal", ":1");
}
