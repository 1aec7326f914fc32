/* What the seeded comparison with Redis 7.0 cannot show: later commands, plrud's own limits, random
 * choices, and commands in a full cache. */
#include <stdlib.h>
#include <string.h>

#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/checks/service_checks.h"

#define WRONG_TYPE "WRONGTYPE"

TEST(set_compares_the_old_value)
{
    struct client *client = client_connect(server_start("--maxmemory 64mb"));

    expect(client, "SET lock a IFEQ a", "(nil)");
    expect(client, "SET lock a IFNE a", "+OK");
    expect(client, "SET lock b IFNE a", "(nil)");
    expect(client, "SET lock b IFEQ ab", "(nil)");
    expect(client, "SET lock b IFEQ a EX 1000", "+OK");
    expect(client, "TTL lock", ":1000");
    assert_bulk(ask(client, "SET lock c IFEQ a GET"), "b", 1);
    assert_bulk(ask(client, "SET lock c IFEQ b GET"), "b", 1);
    assert_bulk(ask(client, "GET lock"), "c", 1);
    assert_error(ask(client, "SET lock d NX IFEQ c"), "syntax");
    assert_error(ask(client, "SET lock d IFEQ"), "syntax");

    assert_reply(ask(client, "SET long %b", filler(), (size_t)100000), "+OK");
    assert_reply(ask(client, "SET long x IFEQ %b!", filler(), (size_t)99999), "(nil)");
    assert_reply(ask(client, "SET long x IFEQ %b", filler(), (size_t)100000), "+OK");

    expect(client, "SADD set a", ":1");
    assert_error(ask(client, "SET set x IFEQ a"), WRONG_TYPE);
}

TEST(a_key_is_deleted_by_its_value)
{
    struct client *client = client_connect(server_start("--maxmemory 64mb"));

    expect(client, "MSET a 1 b 2 c 3", "+OK");
    expect(client, "SADD set a", ":1");
    expect(client, "DELIFEQ a 2", ":0");
    expect(client, "DELIFEQ a 1", ":1");
    expect(client, "DELIFEQ a 1", ":0");
    assert_error(ask(client, "DELIFEQ set a"), WRONG_TYPE);

    expect(client, "DELEX b IFEQ 1", ":0");
    expect(client, "DELEX b IFEQ 2", ":1");
    expect(client, "DELEX b IFNE 2", ":0");
    expect(client, "DELEX c IFNE 3", ":0");
    assert_error(ask(client, "DELEX c IFANY 3"), "Invalid condition");
    assert_error(ask(client, "DELEX c IFEQ"), "wrong number");
    expect(client, "DELEX c IFNE 4", ":1");
    assert_error(ask(client, "DELEX set IFEQ a"), "string type");
    expect(client, "DELEX set", ":1");
    expect(client, "DBSIZE", ":0");
}

TEST(msetex_sets_all_or_none)
{
    struct client *client = client_connect(server_start("--maxmemory 64mb --threads 2"));

    expect(client, "MSETEX 2 a 1 b 2 XX", ":0");
    expect(client, "MSETEX 2 a 1 b 2 NX EX 1000", ":1");
    expect(client, "MSETEX 2 b 9 c 9 NX", ":0");
    expect(client, "MSETEX 2 b 9 c 9 XX", ":0");
    expect(client, "MSETEX 2 b 3 c 4 KEEPTTL", ":1");
    assert_bulk(ask(client, "GET b"), "3", 1);
    expect(client, "TTL b", ":1000");
    expect(client, "TTL c", ":-1");
    expect(client, "MSETEX 1 a 5", ":1");
    expect(client, "TTL a", ":-1");
    expect(client, "MSETEX 2 a 1 b 1 PXAT 1", ":1");
    expect(client, "DBSIZE", ":1");

    assert_error(ask(client, "MSETEX 0 a 1"), "numkeys");
    assert_error(ask(client, "MSETEX 2 a 1 b"), "key-value pairs");
    assert_error(ask(client, "MSETEX 1 a 1 EX 0"), "invalid expire time");
    assert_error(ask(client, "MSETEX 1 a 1 GET"), "syntax");
}

TEST(msetex_publishes_the_deadline_of_each_key)
{
    struct server *server = server_start("--maxmemory 64mb --notify-keyspace-events Eg");
    struct client *client = client_connect(server), *subscriber = client_connect(server);

    ask(subscriber, "SUBSCRIBE __keyevent@0__:expire");
    expect(client, "MSETEX 1 plain 1", ":1");
    expect(client, "MSETEX 2 a 1 b 2 EX 1000", ":1");
    assert_reply(next_reply(subscriber), "[message, __keyevent@0__:expire, a]");
    assert_reply(next_reply(subscriber), "[message, __keyevent@0__:expire, b]");
}

TEST(work_that_a_small_request_could_blow_up_is_refused)
{
    struct client *client = client_connect(server_start("--maxmemory 64mb"));

    expect(client, "SADD set a", ":1");
    assert_error(ask(client, "SRANDMEMBER set -1000001"), "at least -1000000");
    assert_error(ask(client, "SETBIT bits 4294967295 1"), "max-value-size");
    assert_error(ask(client, "BITFIELD bits SET u8 0 1 SET u8 4000000000 1"), "max-value-size");
    expect(client, "EXISTS bits", ":0");
    expect(client, "SETRANGE a 10999 x", ":11000");
    expect(client, "SETRANGE b 10999 y", ":11000");
    expect(client, "LCS a b LEN", ":10999");
    expect(client, "SETRANGE b 12999 y", ":13000");
    assert_error(ask(client, "LCS a b LEN"), "too long for LCS");
}

TEST(random_members_are_distinct_unless_the_count_is_negative)
{
    struct client *client = client_connect(server_start("--maxmemory 64mb"));

    for (int size = 20; size <= 2000; size *= 100) {
        int drawn[2000] = {0}, repeated[2000] = {0};

        for (int i = 0; i < size; i++)
            ask(client, "ZADD %d %d %d", size, i, i);
        for (int round = 0; round < 40; round++) {
            const redisReply *reply = ask(client, "ZRANDMEMBER %d %d WITHSCORES", size, size / 2);
            bool is_in_reply[2000] = {false};

            assert_int_equal(reply->elements, size);
            for (size_t i = 0; i < reply->elements; i += 2) {
                int member = atoi(reply->element[i]->str);

                assert_string_equal(reply->element[i + 1]->str, reply->element[i]->str);
                assert_false(is_in_reply[member]);
                is_in_reply[member] = true;
                drawn[member]++;
            }
        }

        const redisReply *reply = ask(client, "ZRANDMEMBER %d %d", size, -40 * size);

        assert_int_equal(reply->elements, 40 * size);
        for (size_t i = 0; i < reply->elements; i++)
            repeated[atoi(reply->element[i]->str)]++;
        for (int i = 0; i < size; i++) {
            assert_in_range(drawn[i], 1, 39);
            assert_in_range(repeated[i], 1, 120);
        }
    }
}

/* The deletions make the store compact entries, which it finds again by their database. */
TEST(swapped_databases_keep_their_keys_and_alert_watchers)
{
    struct server *server = server_start("--maxmemory 64mb --threads 2");
    struct client *client = client_connect(server), *watcher = client_connect(server);

    fill_keys(client, "k", 0, 5000, 100);
    expect(watcher, "WATCH k0", "+OK");
    expect(client, "SWAPDB 0 3", "+OK");
    expect(client, "SWAPDB 3 0", "+OK");
    expect(watcher, "MULTI", "+OK");
    assert_int_equal(ask(watcher, "EXEC")->type, REDIS_REPLY_NIL);

    expect(watcher, "WATCH nowhere", "+OK");
    expect(client, "SWAPDB 0 3", "+OK");
    expect(watcher, "MULTI", "+OK");
    assert_int_equal(ask(watcher, "EXEC")->type, REDIS_REPLY_ARRAY);
    expect(watcher, "DBSIZE", ":0");
    assert_contains(info_text(client, "db3"), "keys=5000,");

    long long full = info_number(client, "mem_entries");

    expect(client, "SELECT 3", "+OK");
    for (int i = 1; i < 5000; i += 2)
        assert_reply(ask(client, "DEL k%d", i), ":1");
    wait_until(info_number(client, "mem_entries") < full * 3 / 4);
    for (int i = 0; i < 5000; i += 2)
        assert_reply(ask(client, "STRLEN k%d", i), ":100");
}

TEST(replies_can_be_turned_off_or_skipped)
{
    struct wire *wire = wire_connect(server_start("--maxmemory 64mb"));

    wire_say(wire, "CLIENT REPLY OFF\r\nINCR n\r\nNOSUCH\r\nCLIENT REPLY SKIP\r\nINCR n\r\n"
                   "INCR n\r\nCLIENT REPLY ON\r\nCLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\n"
                   "CLIENT REPLY OFF\r\nRESET\r\n");
    wire_expect(wire, "+OK\r\n:5\r\n+RESET\r\n");
}

static int blocked_clients(struct client *client)
{
    int count = 0;

    for (const char *at = ask(client, "CLIENT LIST")->str; (at = strstr(at, "b db=")); at++)
        count++;
    return count;
}

TEST(a_pause_holds_back_writes_until_it_is_ended)
{
    static const char *const writes[] = {"GET n\r\nINCR n\r\n", "MULTI\r\nINCR n\r\nEXEC\r\n",
                                         "EVAL \"return redis.call('incr', 'n')\" 0\r\n"};
    struct server *server = server_start("--maxmemory 64mb --threads 2");
    struct client *client = client_connect(server);
    struct wire *wires[COUNT_OF(writes)];

    expect(client, "CLIENT PAUSE 1000000 WRITE", "+OK");
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        wire_say(wires[i] = wire_connect(server), writes[i]);
    wire_expect(wires[0], "$-1\r\n");
    wire_expect(wires[1], "+OK\r\n+QUEUED\r\n");
    wait_until(blocked_clients(client) == COUNT_OF(writes));
    expect(client, "GET n", "(nil)");
    expect(client, "CLIENT UNPAUSE", "+OK");
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        assert_contains(wire_reply(wires[i]).data, ":");
    assert_bulk(ask(client, "GET n"), "3", 1);
}

TEST(a_pause_ends_by_itself)
{
    struct client *client = client_connect(server_start("--maxmemory 64mb"));

    expect(client, "SET key value PX 200", "+OK");
    expect(client, "CLIENT PAUSE 300", "+OK");
    expect(client, "GET key", "(nil)");
}

static void add_ids(struct client *client, const char *key, int first, int count)
{
    char members[100 * 51 + 64];

    for (int id = first; id < first + count;) {
        int len = sprintf(members, "SADD %s", key);

        for (int end = id + 100; id < end; id++)
            len += sprintf(members + len, " %050d", id);
        assert_reply(ask(client, members), ":100");
    }
}

TEST(a_collection_grows_to_half_of_maxmemory_and_survives_a_restart)
{
    enum { LIMIT = 32 * MIB };

    fresh_folder();

    struct server *server = server_start("--maxmemory %d --snapshot-file %s", LIMIT, snapshot);
    struct client *client = client_connect(server);
    int count = 130000;

    add_ids(client, "ids", 0, count);
    while (ask(client, "SADD ids %050d", count)->type != REDIS_REPLY_ERROR)
        count++;
    assert_error(ask(client, "SADD ids %050d", count), "collection exceeds");
    assert_in_range(ask_integer(client, "MEMORY USAGE ids"), LIMIT / 2, LIMIT / 2 + 64 * KIB);
    server_stop(server);

    server = server_start("--maxmemory %d --snapshot-file %s", LIMIT, snapshot);
    assert_int_equal(ask_integer(client_connect(server), "SCARD ids"), count);
}

static void fill_until_refused(struct client *client)
{
    int key = 0;

    for (size_t size = 30000; size; size /= 4) {
        while (ask(client, "SET %d %b", key++, filler(), size)->type != REDIS_REPLY_ERROR)
            continue;
    }
}

TEST(a_full_cache_can_be_read_and_cleaned)
{
    static const char *const policies[] = {"noeviction", "volatile-lru"};

    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        struct client *client =
            client_connect(server_start("--maxmemory 16mb --maxmemory-policy %s", policies[i]));

        add_ids(client, "a", 0, 1000);
        add_ids(client, "b", 500, 1000);
        add_ids(client, "small", 0, 100);
        assert_reply(ask(client, "HSET hash a 1 b %b c %b", filler(), (size_t)100000, filler(),
                         (size_t)50000),
                     ":3");
        expect(client, "SET lock token", "+OK");
        fill_until_refused(client);

        assert_int_equal(ask(client, "SUNION a b")->elements, 1500);
        assert_int_equal(ask(client, "SINTER a b")->elements, 500);
        assert_int_equal(ask(client, "SDIFF a b")->elements, 500);
        assert_int_equal(ask(client, "ZUNION 2 a small")->elements, 1000);
        assert_int_equal(ask(client, "SORT a LIMIT 0 10")->elements, 10);
        assert_reply(ask(client, "EVAL %s 0", "return 1"), ":1");
        assert_reply(ask(client, "EVAL %s 1 lock token",
                         "if redis.call('get', KEYS[1]) == ARGV[1] then "
                         "return redis.call('del', KEYS[1]) end"),
                     ":1");
        for (int id = 0; id < 99; id++)
            assert_reply(ask(client, "SREM small %050d", id), ":1");
        expect(client, "HDEL hash a b", ":2");
        assert_bulk(ask(client, "HGET hash c"), filler(), 50000);
    }
}

TEST(a_tree_can_be_emptied_one_element_at_a_time)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    add_ids(client, "ids", 0, 300);
    for (int id = 0; id < 300; id++)
        assert_reply(ask(client, "SREM ids %050d", id), ":1");
    expect(client, "EXISTS ids", ":0");
}

TEST(a_large_range_is_removed_from_the_middle_of_a_tree)
{
    struct client *client = client_connect(server_start("--maxmemory 128mb"));

    add_ids(client, "ids", 0, 50000);
    expect(client, "SORT ids STORE list", ":50000");
    expect(client, "ZUNIONSTORE zset 1 ids", ":50000");
    expect(client, "LTRIM list 20000 20009", "+OK");
    assert_int_equal(atoi(ask(client, "LINDEX list 9")->str), 20009);
    assert_in_range(ask_integer(client, "MEMORY USAGE list"), 1, 64 * KIB);
    expect(client, "ZREMRANGEBYRANK zset 5 -6", ":49990");
    assert_reply(ask(client, "ZRANK zset %050d", 49995), ":5");
    assert_reply(ask(client, "ZRANK zset %050d", 49994), "(nil)");
    assert_in_range(ask_integer(client, "MEMORY USAGE zset"), 1, 256 * KIB);
}

TEST(redis_tuning_options_are_kept_and_change_nothing)
{
    struct client *client = client_connect(server_start(
        "--maxmemory 64mb --list-max-ziplist-size -1 --hash-max-listpack-value nonsense"));

    assert_string_equal(ask(client, "CONFIG GET list-max-listpack-size")->element[1]->str, "-1");
    assert_string_equal(ask(client, "CONFIG GET hash-max-listpack-value")->element[1]->str, "64");
    expect(client, "CONFIG SET hash-max-listpack-entries 0 activedefrag yes", "+OK");
    assert_string_equal(ask(client, "CONFIG GET activedefrag")->element[1]->str, "yes");
    assert_error(ask(client, "CONFIG SET hz often"), "integer");
    expect(client, "HSET hash a b", ":1");
    assert_bulk(ask(client, "OBJECT ENCODING hash"), "listpack", 8);
}
