/* Databases, and the commands that iterate over keys: SCAN, KEYS and RANDOMKEY. */
#include <stdlib.h>
#include <string.h>

#include "tests/integration/support/harness.h"

enum { DATABASES = 16, STABLE_KEYS = 1000 };

static struct server *start(void)
{
    return server_start("--maxmemory 64mb --shards 2");
}

TEST(databases_are_separate)
{
    struct client *client = client_connect(start());

    for (int db = 0; db < DATABASES; db++) {
        assert_reply(ask(client, "SELECT %d", db), "+OK");
        assert_reply(ask(client, "SET shared %d NX", db), "+OK");
        fill_keys(client, "key", 0, db, 10);
    }
    expect(client, "SELECT 7", "+OK");
    expect(client, "FLUSHDB", "+OK");

    for (int db = 0; db < DATABASES; db++) {
        int keys = db == 7 ? 0 : db + 1;

        assert_reply(ask(client, "SELECT %d", db), "+OK");
        assert_int_equal(ask_integer(client, "DBSIZE"), keys);
        assert_int_equal(ask(client, "KEYS *")->elements, keys);
        assert_int_equal(ask_integer(client, "INCRBY shared 0"), db == 7 ? 0 : db);
    }
    assert_contains(info_text(client, "db15"), "keys=16,expires=0,");

    expect(client, "FLUSHALL", "+OK");
    expect(client, "INFO keyspace", "# Keyspace\\r\\n");
}

TEST(keys_written_after_a_flush_stay)
{
    struct client *client = client_connect(start());

    for (int round = 0; round < 6; round++) {
        fill_keys(client, "old", 0, 5000, 10);
        expect(client, round % 2 ? "FLUSHDB ASYNC" : "FLUSHALL", "+OK");
        fill_keys(client, "old", 0, 100, 1);
        expect(client, "DBSIZE", ":100");
        expect(client, "MGET old99 old100", "[v, (nil)]");
        assert_int_equal(ask(client, "KEYS *")->elements, 100);
    }
}

TEST(randomkey_finds_a_lone_key_among_those_of_other_databases)
{
    struct client *client = client_connect(start());

    fill_keys(client, "other", 0, 10000, 1);
    expect(client, "SELECT 1", "+OK");
    expect(client, "RANDOMKEY", "(nil)");
    expect(client, "SET lone value", "+OK");
    expect(client, "RANDOMKEY", "lone");
}

TEST(randomkey_varies)
{
    struct client *client = client_connect(start());
    uint64_t seen = 0;

    fill_keys(client, "", 0, 64, 1);
    for (int i = 0; i < 500; i++)
        seen |= UINT64_C(1) << atoi(ask(client, "RANDOMKEY")->str);
    assert_in_range(__builtin_popcountll(seen), 58, 64);
}

struct scan {
    char cursor[32];
    bool seen[STABLE_KEYS];
    int stable; /* distinct keys called stable0, stable1, ... */
    int others;
};

/* Takes one step, and returns whether there is another. `command` has a %s for the cursor. */
static bool scan_step(struct scan *scan, struct client *client, const char *command)
{
    const redisReply *reply = ask(client, command, *scan->cursor ? scan->cursor : "0");

    assert_int_equal(reply->elements, 2);
    snprintf(scan->cursor, sizeof(scan->cursor), "%s", reply->element[0]->str);
    for (size_t i = 0; i < reply->element[1]->elements; i++) {
        const char *key = reply->element[1]->element[i]->str;

        if (strncmp(key, "stable", strlen("stable")) != 0) {
            scan->others++;
            continue;
        }
        int number = atoi(key + strlen("stable"));
        assert_in_range(number, 0, STABLE_KEYS - 1);
        scan->stable += !scan->seen[number];
        scan->seen[number] = true;
    }
    return strcmp(scan->cursor, "0") != 0;
}

static struct scan scan_all(struct client *client, const char *command)
{
    struct scan scan = {0};

    while (scan_step(&scan, client, command))
        continue;
    return scan;
}

TEST(scan_filters_by_pattern_type_and_database)
{
    struct client *client = client_connect(start());

    fill_keys(client, "stable", 0, STABLE_KEYS, 1);
    expect(client, "SELECT 1", "+OK");
    fill_keys(client, "elsewhere", 0, 100, 1);
    expect(client, "SELECT 0", "+OK");

    struct scan whole = scan_all(client, "SCAN %s");
    assert_int_equal(whole.stable, STABLE_KEYS);
    assert_int_equal(whole.others, 0);
    assert_int_equal(scan_all(client, "SCAN %s COUNT 1").stable, STABLE_KEYS);
    assert_int_equal(scan_all(client, "SCAN %s MATCH stable[1-3]? COUNT 100").stable, 30);
    assert_int_equal(scan_all(client, "SCAN %s TYPE STRING COUNT 5000").stable, STABLE_KEYS);
    assert_int_equal(scan_all(client, "SCAN %s TYPE hash COUNT 100").stable, 0);
}

TEST(scan_takes_any_cursor)
{
    static const char *const cursors[] = {"1", "12345", "4294967296", "18446744073709551615"};
    struct client *client = client_connect(start());

    fill_keys(client, "stable", 0, STABLE_KEYS, 1);
    for (size_t i = 0; i < COUNT_OF(cursors); i++) {
        struct scan scan = {0};

        strcpy(scan.cursor, cursors[i]);
        wait_until(!scan_step(&scan, client, "SCAN %s COUNT 500"));
        assert_int_equal(scan.others, 0);
    }
}

enum { WAVES = 20, WAVE_KEYS = 2000 };

static void add_wave(struct client *client, int wave)
{
    fill_keys(client, "passing", wave * WAVE_KEYS, WAVE_KEYS, 1);
}

static void remove_wave(struct client *client, int wave)
{
    for (int i = 0; i < WAVE_KEYS; i++)
        enqueue(client, "DEL passing%d", wave * WAVE_KEYS + i);
    for (int i = 0; i < WAVE_KEYS; i++)
        assert_reply(next_reply(client), ":1");
}

static void scan_during(struct client *client, void change(struct client *client, int wave))
{
    struct scan scan = {0};
    int wave = 0;

    /* Spread the waves over the scan, so that each comes at a different cursor position. */
    while (scan_step(&scan, client, "SCAN %s COUNT 20"))
        if (wave < WAVES && scan.stable >= wave * STABLE_KEYS / (2 * WAVES))
            change(client, wave++);
    assert_int_equal(wave, WAVES);
    assert_int_equal(scan.stable, STABLE_KEYS);
}

TEST(scan_misses_nothing_while_the_index_grows_and_shrinks)
{
    struct client *client = client_connect(start());

    fill_keys(client, "stable", 0, STABLE_KEYS, 1);
    scan_during(client, add_wave);
    scan_during(client, remove_wave);
}

TEST(every_command_with_a_pattern_has_the_same_limit)
{
    static const char *const commands[] = {"KEYS %b",
                                           "SCAN 0 MATCH %b",
                                           "HSCAN hash 0 MATCH %b",
                                           "SSCAN set 0 MATCH %b",
                                           "ZSCAN zset 0 MATCH %b",
                                           "CONFIG GET %b"};
    struct client *client = client_connect(start());
    char pattern[1001];

    memset(pattern, '*', sizeof(pattern));
    expect(client, "HSET hash field value", ":1");
    expect(client, "SADD set member", ":1");
    expect(client, "ZADD zset 1 member", ":1");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        assert_int_equal(ask(client, commands[i], pattern, sizeof(pattern) - 1)->type,
                         REDIS_REPLY_ARRAY);
        assert_error(ask(client, commands[i], pattern, sizeof(pattern)), "pattern is too long");
    }
}

/* A backtracking matcher would take a thousand steps for each byte, and time out. */
TEST(a_pattern_that_nearly_matches_everywhere_is_fast)
{
    enum { SIZE = 6 * MIB, TIMES = 4 };
    struct client *client = client_connect(server_start("--maxmemory 256mb"));
    char *member = memset(malloc(SIZE), 'a', SIZE), pattern[1000];

    memset(pattern, '?', sizeof(pattern));
    pattern[0] = '*';
    pattern[sizeof(pattern) - 1] = 'b';
    for (int i = 0; i < (server_is_sanitized() ? 1 : TIMES); i++)
        assert_reply(
            ask(client, "SADD set %b", member, (size_t)SIZE / (server_is_sanitized() ? 16 : 1) - i),
            ":1");
    assert_reply(ask(client, "SSCAN set 0 MATCH %b", pattern, sizeof(pattern)), "[0, []]");
    free(member);
}

TEST(randomkey_gives_each_of_a_few_keys_its_share)
{
    enum { KEYS = 10, DRAWS = 5000, SHARE = DRAWS / KEYS };
    struct client *client = client_connect(start());
    int drawn[KEYS] = {0};

    fill_keys(client, "", 0, KEYS, 1);
    for (int i = 0; i < DRAWS; i++)
        enqueue(client, "RANDOMKEY");
    for (int i = 0; i < DRAWS; i++)
        drawn[atoi(next_reply(client)->str)]++;
    for (int i = 0; i < KEYS; i++)
        assert_in_range(drawn[i], SHARE * 2 / 3, SHARE * 4 / 3); /* eight sigma */
}
