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

/* The two clients' scripts end at different times. */
TEST(slow_scripts_on_two_workers_do_not_starve_a_request_for_all_shards)
{
    enum { SCRIPTS = 20 };
    static const char script[] =
        "local function now() local t = redis.call('TIME') return t[1] * 1e3 + t[2] / 1e3 end "
        "local start = now() while now() - start < tonumber(ARGV[1]) do end "
        "return redis.call('INCR', KEYS[1])";
    struct server *server = server_start("--maxmemory 64mb --threads 3 --shards 64");
    struct client *clients[3];

    for (size_t i = 0; i < COUNT_OF(clients); i++)
        expect(clients[i] = client_connect(server), "PING", "+PONG");
    for (int i = 0; i < 2; i++) {
        for (int sent = 0; sent < SCRIPTS; sent++)
            enqueue(clients[i], "EVAL %s 1 k%d %d", script, i, i && !sent ? 450 : 300);
        client_flush(clients[i]);
    }
    next_reply(clients[0]);
    ask(clients[2], "MGET k0 k1");
    assert_in_range(strtol(clients[2]->reply->element[0]->str, NULL, 10), 1, 4);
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

/* With one worker, an observer that sees some of the evictions was served between two steps. The
 * random policy would take the request's own key, if any step failed to keep it. */
TEST(a_large_claim_evicts_in_steps_and_keeps_its_own_keys)
{
    static const struct {
        const char *request, *reply;
    } cases[] = {
        {"SETRANGE own 4000000 x", ":4000001"},
        {"EVAL redis.call('incr','count');return(redis.call('setrange','own',4e6,'x')) 2 own count",
         ":4000001"},
    };
    struct server *server = server_start("--maxmemory 32mb --threads 1 --max-value-size 4mb "
                                         "--maxmemory-policy allkeys-random --compression no");
    struct client *writer = client_connect(server), *observer = client_connect(server);
    int filled = 0;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        long long before = info_number(observer, "evicted_keys"), seen;

        for (; info_number(observer, "evicted_keys") == before; filled += 20000)
            fill_keys(writer, "k", filled, 20000, 32);
        before = info_number(observer, "evicted_keys");
        expect(writer, "MSET own start count 0", "+OK");
        send_now(writer, cases[i].request);
        while ((seen = info_number(observer, "evicted_keys")) < before + 100)
            continue;
        assert_reply(next_reply(writer), cases[i].reply);
        assert_true(seen < info_number(observer, "evicted_keys"));
        expect(writer, "GETRANGE own 0 4", "start");
        assert_int_equal(ask_integer(writer, "INCR count"), i + 1);
        expect(writer, "DEL own", ":1");
    }
}

TEST(a_transaction_of_many_large_writes_runs_at_most_twice)
{
    enum { WRITES = 8 };
    struct server *server = server_start("--maxmemory 32mb --threads 1 --compression no");
    struct client *client = client_connect(server);

    for (int filled = 0; !info_number(client, "evicted_keys"); filled += 20000)
        fill_keys(client, "k", filled, 20000, 32);
    expect(client, "MULTI", "+OK");
    expect(client, "INCR count", "+QUEUED");
    for (int i = 0; i < WRITES; i++)
        assert_reply(ask(client, "SETRANGE large%d %d x", i, MIB), "+QUEUED");
    assert_int_equal(ask(client, "EXEC")->elements, WRITES + 1);
    expect(client, "GET count", "1");

    const char *stats = info_text(client, "cmdstat_incr");

    assert_in_range(strtol(stats + strlen("calls="), NULL, 10), 1, 2);
}

/* Each round moves a key to another name, and so usually to another shard. */
TEST(a_count_has_no_part_of_a_transaction)
{
    enum { ROUNDS = 300, MOVES = 50 };
    struct server *server = server_start("--maxmemory 256mb --threads 2 --shards 48");
    struct client *mover = client_connect(server), *counter = client_connect(server);

    expect(mover, "SET k0 v", "+OK");
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < MOVES; i++) {
            enqueue(mover, "MULTI");
            enqueue(mover, "DEL k%d", i);
            enqueue(mover, "SET k%d v", (i + 1) % MOVES);
            enqueue(mover, "EXEC");
            enqueue(counter, "DBSIZE");
            enqueue(counter, "SCAN 0 COUNT 1000");
            enqueue(counter, "INFO keyspace");
        }
        client_flush(mover);
        for (int i = 0; i < MOVES; i++) {
            assert_reply(next_reply(counter), ":1");
            assert_int_equal(next_reply(counter)->element[1]->elements, 1);
            assert_contains(next_reply(counter)->str, "db0:keys=1,");
        }
        for (int i = 0; i < 4 * MOVES; i++)
            next_reply(mover);
    }
}

TEST(info_in_a_transaction_has_its_reads_so_far)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    expect(client, "MULTI", "+OK");
    expect(client, "GET missing", "+QUEUED");
    expect(client, "INFO stats", "+QUEUED");
    assert_contains(ask(client, "EXEC")->element[1]->str, "keyspace_misses:1\r");
    assert_int_equal(info_number(client, "keyspace_misses"), 1);
}

TEST(a_small_key_can_give_a_reply_for_which_a_full_cache_must_evict)
{
    enum { COUNT = 2500, SIZE = 900 };
    struct server *server = server_start("--maxmemory 32mb --threads 1 --compression no");
    struct client *client = client_connect(server);
    char member[SIZE];

    memset(member, 'x', sizeof member);
    for (int filled = 0; !info_number(client, "evicted_keys"); filled += 20000)
        fill_keys(client, "k", filled, 20000, 32);
    assert_reply(ask(client, "SADD set %b", member, sizeof member), ":1");
    assert_int_equal(ask(client, "SRANDMEMBER set -%d", COUNT)->elements, COUNT);
    assert_bulk(client->reply->element[COUNT - 1], member, sizeof member);
}

TEST(monitor_shows_each_read_after_the_writes_that_it_saw)
{
    enum { ROUNDS = 200, DEPTH = 100 };
    struct server *server = server_start("--maxmemory 64mb --threads 3");
    struct client *writer = client_connect(server), *reader = client_connect(server);
    struct client *monitor = client_connect(server);
    long long shown = 0;

    expect(writer, "SET count 0", "+OK");
    expect(monitor, "MONITOR", "+OK");
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < DEPTH; i++) {
            enqueue(writer, "INCR count");
            enqueue(reader, "GET count");
        }
        client_flush(writer);
        client_flush(reader);
        for (int i = 0; i < 2 * DEPTH; i++) {
            if (strstr(next_reply(monitor)->str, "INCR"))
                assert_int_equal(next_reply(writer)->integer, ++shown);
            else
                assert_int_equal(strtoll(next_reply(reader)->str, NULL, 10), shown);
        }
    }
}

TEST(a_wait_that_is_refused_midway_leaves_nothing_for_the_next)
{
    struct server *server = server_start("--maxmemory 32mb");
    struct client *waiter = client_connect(server), *admin = client_connect(server);

    send_now(waiter, "WAIT 1 1000000");
    wait_until(info_number(admin, "waiting_for_replicas") == 1);
    expect(admin, "ACL SETUSER default -wait", "+OK");
    assert_error(next_reply(waiter), "NOPERM");
    expect(admin, "ACL SETUSER default +wait", "+OK");
    expect(waiter, "WAIT 1 1", ":0");
}
