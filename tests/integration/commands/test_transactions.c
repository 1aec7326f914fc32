/* MULTI, EXEC and WATCH, where they involve more than one client or the memory limit. */
#include <pthread.h>
#include <stdatomic.h>

#include "tests/integration/checks/memory_checks.h"

static void expect_exec(struct client *client, const char *reply)
{
    expect(client, "MULTI", "+OK");
    expect(client, "PING", "+QUEUED");
    expect(client, "EXEC", reply);
}

TEST(any_change_to_a_watched_key_aborts)
{
    static const char *const changes[] = {
        "SET key value",   "APPEND key more",  "SETRANGE key 0 V", "DEL key",  "EXPIRE key 100",
        "RENAME key away", "RENAME other key", "FLUSHDB",          "FLUSHALL", "MSET a 1 key 2",
    };
    struct server *server = server_start("--shards 8");
    struct client *watcher = client_connect(server), *writer = client_connect(server);

    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        expect(writer, "MSET key value other value", "+OK");
        expect(watcher, "WATCH absent key", "+OK");
        assert_int_not_equal(ask(writer, changes[i])->type, REDIS_REPLY_ERROR);
        expect_exec(watcher, "(nil)");
        expect_exec(watcher, "[+PONG]");
    }
}

TEST(reads_and_unrelated_writes_do_not_abort)
{
    struct server *server = server_start("--shards 1");
    struct client *watcher = client_connect(server), *other = client_connect(server);

    expect(other, "SET key value", "+OK");
    expect(watcher, "WATCH key absent", "+OK");
    expect(other, "WATCH key absent", "+OK");
    expect(other, "SET key new NX", "(nil)");
    expect(other, "GET key", "value");
    expect(other, "DEL absent", ":0");
    expect(other, "UNWATCH", "+OK");
    expect(other, "SELECT 1", "+OK");
    fill_keys(other, "key", 0, 10000, 10);
    expect(other, "SET key value", "+OK");
    expect(other, "FLUSHDB", "+OK");
    expect_exec(watcher, "[+PONG]");
}

TEST(a_key_that_comes_and_goes_aborts)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    expect(client, "WATCH key", "+OK");
    expect(client, "SET key value", "+OK");
    expect(client, "DEL key", ":1");
    expect_exec(client, "(nil)");
}

TEST(expiry_and_eviction_abort)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *client = client_connect(server);

    enqueue(client, "SET key value PX 300");
    enqueue(client, "WATCH key");
    assert_reply(next_reply(client), "+OK");
    assert_reply(next_reply(client), "+OK");
    wait_until(ask_integer(client, "DBSIZE") == 0);
    expect_exec(client, "(nil)");

    expect(client, "SET key value", "+OK");
    expect(client, "WATCH key", "+OK");
    for (int first = 0; ask_integer(client, "EXISTS key"); first += 1000) {
        assert_true(first < 100000);
        fill_keys(client, "filler", first, 1000, 4000);
    }
    expect_exec(client, "(nil)");
}

TEST(many_watches_end_in_any_order)
{
    enum { KEYS = 2000 };
    struct server *server = server_start("--shards 2");
    struct client *even = client_connect(server), *odd = client_connect(server);

    for (int i = 0; i < KEYS; i++)
        assert_reply(ask(i % 2 ? odd : even, "WATCH key%d shared%d", i, i / 2), "+OK");
    client_close(even);
    wait_until(info_number(odd, "connected_clients") == 1);
    expect(odd, "SET key0 value", "+OK");
    expect_exec(odd, "[+PONG]");
    assert_int_equal(info_number(odd, "mem_clients_normal"), 0);
}

TEST(queued_commands_count_against_the_budget)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *client = client_connect(server), *observer = client_connect(server);
    int queued = 0;

    expect(client, "MULTI", "+OK");
    while (ask(client, "SET key%d %b", queued, filler(), (size_t)100000)->type != REDIS_REPLY_ERROR)
        assert_true(++queued < 50);
    assert_contains(client->reply->str, "maxmemory-clients");
    assert_in_range(queued, 25, 3 * MIB / 100000); /* three quarters of the 4 MiB budget */
    assert_true(info_number(observer, "mem_clients_normal") >= queued * 100000LL);
    assert_error(ask(client, "EXEC"), "EXECABORT");
    expect(client, "DBSIZE", ":0");
    assert_int_equal(info_number(observer, "mem_clients_normal"), 0);
    assert_peak_within(server, 16 * MIB);
}

TEST(an_oversized_value_aborts_the_transaction)
{
    struct client *client = client_connect(server_start("--max-value-size 100kb"));

    expect(client, "MULTI", "+OK");
    expect(client, "SET small 1", "+QUEUED");
    assert_error(ask(client, "SET large %b", filler(), (size_t)200000), "max-value-size");
    assert_error(ask(client, "EXEC"), "EXECABORT");
    expect(client, "DBSIZE", ":0");
}

TEST(a_reply_that_does_not_fit_undoes_the_transaction)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    assert_reply(ask(client, "SET large %b", filler(), (size_t)1500000), "+OK");
    expect(client, "MULTI", "+OK");
    expect(client, "INCR runs", "+QUEUED");
    expect(client, "MGET large large large large", "+QUEUED");
    expect(client, "GET large", "+QUEUED");
    expect(client, "INCR runs", "+QUEUED");
    assert_error(
        ask(client, "EXEC"),
        "EXECABORT Transaction discarded because of: reply is too large for maxmemory-clients");
    expect(client, "GET runs", "(nil)");
}

enum { ACCOUNTS = 8, MOVERS = 3, MOVES = 1500 };

struct mover {
    pthread_t thread;
    redisContext *context;
    struct random random;
    atomic_int *running;
    int moved;
};

static long long integer_of(redisReply *reply)
{
    long long value = reply->str ? strtoll(reply->str, NULL, 10) : reply->integer;

    freeReplyObject(reply);
    return value;
}

/* A read-modify-write under WATCH, so that an undetected conflict would change the total. */
static void *move_money(void *arg)
{
    struct mover *mover = arg;
    redisContext *context = mover->context;

    for (int i = 0; i < MOVES; i++) {
        int from = (int)random_below(&mover->random, ACCOUNTS);
        int to = (from + 1 + (int)random_below(&mover->random, ACCOUNTS - 1)) % ACCOUNTS;

        freeReplyObject(redisCommand(context, "WATCH %d", from));
        long long balance = integer_of(redisCommand(context, "GET %d", from));

        freeReplyObject(redisCommand(context, "MULTI"));
        freeReplyObject(redisCommand(context, "SET %d %lld", from, balance - 7));
        freeReplyObject(redisCommand(context, "INCRBY %d 7", to));
        redisReply *reply = redisCommand(context, "EXEC");

        mover->moved += reply->type == REDIS_REPLY_ARRAY;
        freeReplyObject(reply);
    }
    --*mover->running;
    return NULL;
}

static long long total(struct client *client)
{
    const redisReply *balances = ask(client, "MGET 0 1 2 3 4 5 6 7");
    long long sum = 0;

    for (size_t i = 0; i < ACCOUNTS; i++)
        sum += strtoll(balances->element[i]->str, NULL, 10);
    return sum;
}

TEST(money_moved_across_shards_always_adds_up)
{
    struct server *server = server_start("--threads 4 --shards 16");
    struct client *reader = client_connect(server);
    struct mover movers[MOVERS];
    atomic_int running = MOVERS;
    int wrong_sums = 0;

    expect(reader, "MSET 0 0 1 0 2 0 3 0 4 0 5 0 6 0 7 0", "+OK");
    for (int i = 0; i < MOVERS; i++) {
        movers[i] = (struct mover){.context = client_connect(server)->context,
                                   .random = {random_seeded().state + (uint64_t)i},
                                   .running = &running};
        pthread_create(&movers[i].thread, NULL, move_money, &movers[i]);
    }
    while (running)
        wrong_sums += total(reader) != 0;
    for (int i = 0; i < MOVERS; i++) {
        pthread_join(movers[i].thread, NULL);
        assert_true(movers[i].moved > 0);
    }
    assert_int_equal(wrong_sums, 0);
    assert_int_equal(total(reader), 0);
}

TEST(transactions_that_only_read_wait_their_turn_for_the_budget)
{
    struct server *server = server_start("--maxmemory 64mb --threads 4");

    assert_reply(ask(client_connect(server), "SET big %b", filler(), (size_t)6 * MIB), "+OK");
    assert_string_equal(run_shell("for i in $(seq 8); do printf 'MULTI\\nGET big\\nEXEC\\n' | "
                                  "redis-cli -p %d | wc -c & done | sort -u",
                                  server->port)
                            .output,
                        "6291467\n");
    assert_int_equal(info_number(client_connect(server), "evicted_clients"), 0);
}

TEST(a_full_cache_that_cannot_evict_refuses_the_whole_transaction)
{
    struct client *client =
        client_connect(server_start("--maxmemory 16mb --maxmemory-policy noeviction"));

    expect(client, "SET balance 10", "+OK");
    for (int i = 0;
         ask(client, "SET key%d %b", i, filler(), (size_t)8000)->type != REDIS_REPLY_ERROR;)
        assert_true(++i < 3000);
    expect(client, "MULTI", "+OK");
    expect(client, "DEL balance", "+QUEUED");
    assert_error(ask(client, "SET other %b", filler(), (size_t)8000), "OOM");
    assert_error(ask(client, "EXEC"), "EXECABORT");
    expect(client, "GET balance", "10");
}

TEST(watching_a_key_again_takes_no_memory_and_forgets_nothing)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *watcher = client_connect(server), *writer = client_connect(server);

    expect(watcher, "WATCH a b c d e", "+OK");
    expect(writer, "SET d changed", "+OK");
    for (int i = 0; i < 2000; i++)
        enqueue(watcher, "WATCH a b c d e");
    for (int i = 0; i < 2000; i++)
        assert_reply(next_reply(watcher), "+OK");
    assert_in_range(info_number(writer, "mem_clients_normal"), 1, 8 * KIB);
    expect_exec(watcher, "(nil)");
}

TEST(a_watched_key_is_not_evicted_for_the_writes_of_an_exec_that_succeeds)
{
    struct client *client =
        client_connect(server_start("--maxmemory 16mb --maxmemory-policy volatile-lru"));
    const redisReply *reply;

    expect(client, "SET n 41 EX 1000", "+OK");
    for (int i = 0;; i++) {
        expect(client, "WATCH n", "+OK");
        expect(client, "GET n", "41");
        enqueue(client, "MULTI");
        enqueue(client, "SET filler%d %b", i, filler(), (size_t)300000);
        enqueue(client, "GET n");
        for (int queued = 0; queued < 3; queued++)
            next_reply(client);
        reply = ask(client, "EXEC");
        if (reply->type != REDIS_REPLY_ARRAY)
            break;
        assert_reply(reply, "[+OK, 41]");
    }
    /* It was evicted before the transaction began, or else there was no room beside it. */
    if (reply->type == REDIS_REPLY_NIL)
        expect(client, "EXISTS n", ":0");
    else
        assert_error(reply, "EXECABORT Transaction discarded because of");
}

TEST(a_watched_key_that_is_written_already_expired_aborts)
{
    static const char *const writes[] = {"SET a 1 PXAT 1", "SET a 1 EXAT 1 NX"};
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        expect(client, "WATCH a", "+OK");
        expect(client, writes[i], "+OK");
        expect(client, "MULTI", "+OK");
        expect(client, "PING", "+QUEUED");
        expect(client, "EXEC", "(nil)");
    }
}
