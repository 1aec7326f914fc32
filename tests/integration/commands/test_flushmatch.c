/* FLUSHMATCH. The sweep cannot run within a transaction, so what a transaction sees after
 * FLUSHMATCH is what the lookups alone provide. */
#include "tests/integration/checks/memcached_checks.h"
#include "tests/integration/checks/service_checks.h"
#include "tests/integration/support/records.h"

enum { MAX_PENDING = 32, MAX_PATTERN = 256, MANY = 20000 };

struct step {
    const char *command, *reply;
};

/* Ends with a NULL command. */
static void expect_in_transaction(struct client *client, const struct step *steps)
{
    expect(client, "MULTI", "+OK");
    for (const struct step *step = steps; step->command; step++)
        expect(client, step->command, "+QUEUED");

    const redisReply *replies = ask(client, "EXEC");

    assert_int_equal(replies->type, REDIS_REPLY_ARRAY);
    for (size_t i = 0; i < replies->elements; i++)
        assert_reply(replies->element[i], steps[i].reply);
}

static void write_every_type(struct client *client)
{
    expect(client, "FLUSHALL", "+OK");
    expect(client, "MSET kept 1 old:string 5", "+OK");
    assert_reply(ask(client, "SET old:large %b EX 1000", filler(), (size_t)100000), "+OK");
    assert_reply(ask(client, "SET old:%b long", filler(), (size_t)60000), "+OK");
    expect(client, "RPUSH old:list a b", ":2");
    expect(client, "SADD old:set a b", ":2");
    expect(client, "ZADD old:zset 1 a", ":1");
    for (int i = 0; i < 300; i++)
        enqueue(client, "HSET old:hash field%d value", i);
    for (int i = 0; i < 300; i++)
        assert_reply(next_reply(client), ":1");
}

TEST(no_command_sees_a_flushed_key)
{
    static const struct step steps[] = {
        {"GET old:string", "(nil)"},
        {"MGET old:large kept", "[(nil), 1]"},
        {"EXISTS old:string old:list old:hash kept", ":1"},
        {"TYPE old:zset", "+none"},
        {"TTL old:large", ":-2"},
        {"EXPIRE old:string 100", ":0"},
        {"DEL old:set", ":0"},
        {"MEMORY USAGE old:hash", "(nil)"},
        {"KEYS *", "[kept]"},
        {"SCAN 0 COUNT 1000", "[0, [kept]]"},
        {"RANDOMKEY", "kept"},
        {"RENAME old:string new", "-ERR no such key"},
        {"RENAMENX kept old:list", ":1"},
        {"MOVE old:string 1", ":0"},
        {"COPY old:hash new", ":0"},
        {"COPY kept old:hash", ":1"},
        {"SETNX old:string new", ":1"},
        {"MSETNX old:string new old:set new", ":1"},
        {"INCR old:string", ":1"},
        {"APPEND old:large x", ":1"},
        {"HLEN old:hash", ":0"},
        {"LPUSH old:hash a", ":1"},
        {"SUNION old:set nothing", "[]"},
        {"BLPOP old:list 0", "(nil)"},
        {"BZPOPMIN old:zset 0", "(nil)"},
        {"EVAL return(redis.call('GET','old:string')) 0", "(nil)"},
    };
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        write_every_type(client);
        expect_in_transaction(client, (struct step[]){{"FLUSHMATCH old:*", "+OK"}, steps[i], {0}});
    }
}

TEST(keys_that_arrive_later_stay)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    fill_keys(client, "old:", 0, MANY, 10);
    expect(client, "MSET a 1 b 2", "+OK");
    expect_in_transaction(client, (struct step[]){{"SELECT 1", "+OK"},
                                                  {"MSET old:3 moved old:4 apart", "+OK"},
                                                  {"SELECT 0", "+OK"},
                                                  {"FLUSHMATCH old:*", "+OK"},
                                                  {"SET old:0 set", "+OK"},
                                                  {"RENAME a old:1", "+OK"},
                                                  {"COPY b old:2", ":1"},
                                                  {"MSET old:5 twice old:new new", "+OK"},
                                                  {"FLUSHMATCH *[5]", "+OK"},
                                                  {"SELECT 1", "+OK"},
                                                  {"MOVE old:3 0", ":1"},
                                                  {"SELECT 0", "+OK"},
                                                  {0}});
    wait_until(ask_integer(client, "DBSIZE") == 6);
    expect(client, "MGET old:0 old:1 old:2 old:3 old:5 old:new", "[set, 1, 2, moved, (nil), new]");
    expect(client, "SELECT 1", "+OK");
    expect(client, "GET old:4", "apart");
}

TEST(a_pattern_stays_with_its_keys_through_swapdb_and_ends_with_flushdb)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    expect_in_transaction(client, (struct step[]){{"MSET old:a 0 old:b 0", "+OK"},
                                                  {"COPY old:a old:a DB 1", ":1"},
                                                  {"FLUSHMATCH old:*", "+OK"},
                                                  {"SWAPDB 0 1", "+OK"},
                                                  {"GET old:a", "0"},
                                                  {"SELECT 1", "+OK"},
                                                  {"GET old:a", "(nil)"},
                                                  {"FLUSHDB", "+OK"},
                                                  {"SET old:b new", "+OK"},
                                                  {"KEYS *", "[old:b]"},
                                                  {0}});
}

TEST(memcached_and_snapshots_do_not_see_a_flushed_key)
{
    int port = server_spare_port();
    char flags[64], line[64];

    snprintf(flags, sizeof flags, "--memcached-port %d", port);
    fresh_folder();

    struct server *server = start_warm(flags);
    struct client *client = client_connect(server);
    struct wire *memcached = wire_connect(&(struct server){.port = port});

    write_keys(server, (struct keys){.count = 10 * MANY / slowdown(), .value_size = 10});
    expect(client, "MSET key:a 1 key:b 2 kept 3", "+OK");
    expect(client, "FLUSHMATCH key:*", "+OK");
    wire_say(memcached, "get key:a\r\nadd key:b 0 0 1\r\n4\r\n");
    assert_string_equal(fgets(line, sizeof line, memcached->input), "END\r\n");
    assert_string_equal(fgets(line, sizeof line, memcached->input), "STORED\r\n");

    fill_keys(client, "other:", 0, MANY, 10);
    enqueue(client, "FLUSHMATCH other:*");
    enqueue(client, "SHUTDOWN");
    assert_reply(next_reply(client), "+OK");
    server_stop(server);

    client = client_connect(start_warm(""));
    expect(client, "DBSIZE", ":2");
    expect(client, "MGET kept key:b", "[3, 4]");
}

/* Under noeviction, every key that was stored is still there once values are compressed. */
TEST(listings_of_a_compressed_cache_do_not_see_a_flushed_key)
{
    static char value[20 * KIB];
    struct server listener = {.port = server_spare_port()};
    struct client *client = client_connect(server_start(
        "--maxmemory 32mb --maxmemory-policy noeviction --memcached-port %d", listener.port));
    struct wire *memcached = wire_connect(&listener);

    record_write(value, sizeof value, 0, 0);
    assert_reply(ask(client, "SET kept %b", value, sizeof value), "+OK");
    assert_reply(ask(client, "SET old:big %b", filler(), (size_t)100000), "+OK");
    for (unsigned i = 1; ask_integer(client, "MEMORY USAGE kept") > (long long)sizeof value; i++) {
        assert_true(i < 100000);
        record_write(value, sizeof value, 0, i);
        ask(client, "SET old:%u %b", i, value, sizeof value);
    }
    assert_string_equal(ask(client, "TOPKEYS BIG 1")->element[3]->element[0]->element[1]->str,
                        "old:big");

    expect(client, "MULTI", "+OK");
    expect(client, "FLUSHMATCH old:*", "+QUEUED");
    expect(client, "TOPKEYS BIG", "+QUEUED");

    const redisReply *big = ask(client, "EXEC")->element[1]->element[3];

    for (size_t i = 0; i < big->elements; i++)
        assert_string_equal(big->element[i]->element[1]->str, "kept");

    char *dump = ask_until_end(memcached, "stats cachedump 1 0\r\n");

    assert_string_equal(dump, "ITEM kept [20480 b; 0 s]\r\n");
    free(dump);
    expect(client, "KEYS *", "[kept]");
}

TEST(watchers_and_tracking_clients_are_told)
{
    static const char *const modes[] = {"", "BCAST PREFIX old"};
    struct server *server = server_start("--maxmemory 32mb");
    struct client *client = client_connect(server), *watcher = client_connect(server);
    struct client *bystander = client_connect(server);
    struct wire *trackers[COUNT_OF(modes)];

    expect(client, "MSET old:a 1 kept 2", "+OK");
    expect(watcher, "WATCH old:a", "+OK");
    expect(bystander, "WATCH kept old:missing", "+OK");
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        trackers[i] = wire_connect(server);
        wire_say(trackers[i], "HELLO 3\r\n");
        wire_reply(trackers[i]);
        dprintf(trackers[i]->fd, "CLIENT TRACKING ON %s\r\nGET old:a\r\n", modes[i]);
        wire_expect(trackers[i], "+OK\r\n$1\r\n1\r\n");
    }
    expect(client, "FLUSHMATCH old:*", "+OK");
    for (size_t i = 0; i < COUNT_OF(modes); i++)
        wire_expect(trackers[i], ">2\r\n$10\r\ninvalidate\r\n_\r\n");
    expect(watcher, "MULTI", "+OK");
    expect(watcher, "EXEC", "(nil)");
    expect(bystander, "MULTI", "+OK");
    expect(bystander, "EXEC", "[]");
}

TEST(a_blocked_client_waits_for_a_new_element)
{
    struct server *server = server_start("--maxmemory 32mb");
    struct client *client = client_connect(server);
    struct wire *waiter = wire_connect(server);

    wire_say(waiter, "RPUSH queue old\r\nFLUSHMATCH q*\r\nBLPOP queue 0\r\n");
    wait_until(info_number(client, "blocked_clients") == 1);
    expect(client, "RPUSH queue new", ":1");
    wire_expect(waiter, ":1\r\n+OK\r\n*2\r\n$5\r\nqueue\r\n$3\r\nnew\r\n");
}

TEST(randomkey_finds_the_only_key_that_is_left)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    fill_keys(client, "old:", 0, MANY, 10);
    expect(client, "SET kept 1", "+OK");
    expect(client, "FLUSHMATCH old:*", "+OK");
    expect(client, "RANDOMKEY", "kept");
    fill_keys(client, "old:", 0, MANY, 10);
    expect(client, "FLUSHMATCH *", "+OK");
    expect(client, "RANDOMKEY", "(nil)");
}

/* Flushes old:0 and so on, each by a pattern of its own, and returns the replies. */
static const redisReply *flush_one_by_one(struct client *client, int count, int then_again)
{
    expect(client, "MULTI", "+OK");
    for (int i = 0; i < count; i++)
        assert_reply(ask(client, "FLUSHMATCH old:%d", i), "+QUEUED");
    assert_reply(ask(client, "FLUSHMATCH old:%d", then_again), "+QUEUED");
    return ask(client, "EXEC");
}

TEST(the_limits_are_named_and_delete_nothing)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    fill_keys(client, "old:", 0, 1000, 10);
    assert_reply(flush_one_by_one(client, 100, 100)->element[100], "+OK"); /* a small database */
    wait_until(ask_integer(client, "DBSIZE") == 899);

    expect(client, "FLUSHALL", "+OK");
    fill_keys(client, "old:", 0, MANY, 10);
    assert_error(flush_one_by_one(client, MAX_PENDING + 1, 0),
                 "too many pending patterns (at most 32");
    expect(client, "EXISTS old:0", ":1");
    /* The last is pending already. */
    assert_reply(flush_one_by_one(client, MAX_PENDING, 0)->element[MAX_PENDING], "+OK");
    wait_until(ask_integer(client, "DBSIZE") == MANY - MAX_PENDING);
    assert_reply(ask(client, "FLUSHMATCH old:%d", MAX_PENDING), "+OK");

    char pattern[MAX_PATTERN + 1];

    memset(pattern, '*', sizeof pattern);
    assert_error(ask(client, "FLUSHMATCH %b", pattern, sizeof pattern), "at most 256 bytes");
    expect(client, "EXISTS old:100", ":1");
    assert_reply(ask(client, "FLUSHMATCH %b", pattern, sizeof pattern - 1), "+OK");
    expect(client, "EXISTS old:100", ":0");
    assert_error(ask(client, "EVAL_RO return(redis.call('FLUSHMATCH','*')) 0"), "not allowed");
}

TEST(a_script_cannot_wait_for_room_and_is_told_so)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    fill_keys(client, "old:", 0, MANY, 10);
    assert_error(
        ask(client, "EVAL %s 0", "for i = 0, 99 do redis.call('FLUSHMATCH', 'old:' .. i) end"),
        "outside a transaction or a script, FLUSHMATCH waits");
    expect(client, "MGET old:31 old:32", "[vvvvvvvvvv, vvvvvvvvvv]");
}

TEST(a_pipeline_waits_for_room_and_keeps_its_order)
{
    enum { PATTERNS = 3 * MAX_PENDING };
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    fill_keys(client, "old:", 0, MANY / 2, 10);
    for (int i = 0; i < PATTERNS; i++) {
        enqueue(client, "FLUSHMATCH old:%d", i);
        enqueue(client, "SETNX old:%d new", i);
    }
    for (int i = 0; i < PATTERNS; i++) {
        assert_reply(next_reply(client), "+OK");
        assert_reply(next_reply(client), ":1");
    }
    wait_until(info_number(client, "deleted_keys") == PATTERNS);
    assert_int_equal(ask_integer(client, "DBSIZE"), MANY / 2);
}

/* Only keys with a deadline are evicted, so the users' keys go by FLUSHMATCH or not at all. */
TEST(a_thousand_clients_flush_their_own_prefix_at_once)
{
    enum { LIMIT = 32 * MIB, MAX_USERS = 1000 };
    int users = connections_possible(MAX_USERS / slowdown());
    struct server *server =
        server_start("--maxmemory %d --maxmemory-policy volatile-lru --threads 4", LIMIT);
    struct client *client = client_connect(server);
    struct keys load = keys_filling(LIMIT, 2000, 0);
    struct wire *wires[MAX_USERS];
    char calls[64];

    load.ttl_ms = 1000000;
    write_keys(server, load);
    for (int i = 0; i < users; i++) {
        assert_reply(ask(client, "MSET user:%d:cart 1 user:%d 2", i, i), "+OK");
        wires[i] = wire_connect(server);
    }
    for (int i = 0; i < users; i++)
        dprintf(wires[i]->fd, "FLUSHMATCH user:%d:*\r\nMGET user:%d:cart user:%d\r\n", i, i, i);
    for (int i = 0; i < users; i++)
        wire_expect(wires[i], "+OK\r\n*2\r\n$-1\r\n$1\r\n2\r\n");

    snprintf(calls, sizeof calls, "cmdstat_flushmatch:calls=%d,", users);
    assert_contains(ask(client, "INFO commandstats")->str, calls);
    assert_int_equal(info_number(client, "deleted_keys"), users);
    assert_true(info_number(client, "evicted_keys") > 0);
    assert_peak_within(server, LIMIT);
}

TEST(every_byte_of_a_prefix_is_compared)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    expect(client, "MSET tenant:1234: 1 tenant:1234:a 2 Tenant:1234:a 3 tenant:1235:a 4 tenant 5",
           "+OK");
    expect(client, "FLUSHMATCH tenant:1234:*", "+OK");
    expect(client, "MGET tenant:1234: tenant:1234:a Tenant:1234:a tenant:1235:a tenant",
           "[(nil), (nil), 3, 4, 5]");
}

TEST(a_pattern_that_would_backtrack_for_ever_is_matched)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));
    static char key[64 * KIB];
    char pattern[MAX_PATTERN];

    memset(key, 'a', sizeof key);
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = i % 2 ? 'a' : '*';
    pattern[sizeof pattern - 1] = 'b';
    assert_reply(ask(client, "SET %b 1", key, sizeof key), "+OK");
    key[sizeof key - 1] = 'b';
    assert_reply(ask(client, "SET %b 2", key, sizeof key), "+OK");
    assert_reply(ask(client, "FLUSHMATCH %b", pattern, sizeof pattern), "+OK");
    wait_until(ask_integer(client, "DBSIZE") == 1);
    assert_reply(ask(client, "GET %b", key, sizeof key), "(nil)");
}

TEST(a_full_cache_that_cannot_evict_takes_writes_at_once_and_returns_its_memory)
{
    enum { LIMIT = 16 * MIB, VALUE_SIZE = 500 };
    struct server *server = server_start("--maxmemory %d --maxmemory-policy noeviction", LIMIT);
    struct client *client = client_connect(server);
    struct keys keys = keys_filling(LIMIT / 8, VALUE_SIZE, 0);
    int count = 0;

    while (ask(client, "SET old:%d %b", count, filler(), (size_t)4000)->type != REDIS_REPLY_ERROR)
        assert_in_range(++count, 1, LIMIT / 4000);
    expect(client, "FLUSHMATCH old:*", "+OK");
    write_keys(server, keys);
    wait_until(ask_integer(client, "DBSIZE") == keys.count);
    assert_int_equal(read_keys(client, keys), keys.count);
    assert_int_equal(info_number(client, "deleted_keys"), count);

    expect(client, "FLUSHMATCH key:*", "+OK");
    wait_until(info_number(client, "mem_entries") == 0);
    assert_peak_within(server, LIMIT);
}

/* Each client has a prefix, and pipelines rounds of writes, a flush and reads. Its scripts use a
 * key that they do not declare, so some are undone and run again. */
TEST(many_clients_flush_their_own_keys_in_a_full_cache)
{
    enum { LIMIT = 24 * MIB, CLIENTS = 24, KEYS = 20, ROUNDS = 12 };
    static const char script[] = "local n = redis.call('INCR', KEYS[1]) "
                                 "redis.call('INCR', 'total') return n";
    struct server *server = server_start("--maxmemory %d --threads 4", LIMIT);
    struct client *clients[CLIENTS];
    struct keys load = keys_filling(LIMIT, 300, 0);
    int hits = 0;

    write_keys(server, load);
    load.count /= 4 * ROUNDS;
    for (int c = 0; c < CLIENTS; c++)
        clients[c] = client_connect(server);
    for (int round = 0; round < ROUNDS; round++) {
        for (int c = 0; c < CLIENTS; c++) {
            for (int key = 0; key < KEYS; key++)
                enqueue(clients[c], "SET c%d:%d 100", c, key);
            enqueue(clients[c], "FLUSHMATCH c%d:*", c);
            for (int key = 0; key < KEYS; key += 2)
                enqueue(clients[c], "EVAL %s 1 c%d:%d", script, c, key);
            for (int key = 0; key < KEYS; key++)
                enqueue(clients[c], "GET c%d:%d", c, key);
            for (int is_sent = 0; !is_sent;)
                assert_int_equal(redisBufferWrite(clients[c]->context, &is_sent), REDIS_OK);
        }
        load.first += LIMIT;
        write_keys(server, load);
        for (int c = 0; c < CLIENTS; c++) {
            for (int i = 0; i < KEYS + 1; i++)
                assert_reply(next_reply(clients[c]), "+OK");
            for (int key = 0; key < KEYS; key += 2)
                assert_reply(next_reply(clients[c]), ":1");
            for (int key = 0; key < KEYS; key++) {
                const redisReply *reply = next_reply(clients[c]);
                bool is_hit = key % 2 == 0 && reply->type != REDIS_REPLY_NIL;

                assert_reply(reply, is_hit ? "1" : "(nil)");
                hits += is_hit;
            }
        }
    }
    assert_true(hits > ROUNDS * CLIENTS * KEYS / 2 * 95 / 100); /* the others were evicted */
    assert_true(info_number(clients[0], "evicted_keys") > 0);
    assert_peak_within(server, LIMIT);
}
