/* Collections under the memory limits, and their memory use. */
#include "tests/integration/checks/collection_checks.h"
#include "tests/integration/checks/service_checks.h"

enum { LIMIT = 24 * MIB };

TEST(a_write_past_max_value_size_changes_nothing)
{
    struct client *client = client_connect(server_start("--maxmemory 64mb --max-value-size 256kb"));

    for (EACH_TYPE) {
        for (int count = 0; count <= 2000; count = count ? count * 400 : 5) {
            fill(client, type, "key", count, 20);
            /* The command replaces the existing elements before it reaches the limit. */
            assert_error(add(client, type, "key", (struct elements){0, 3000, 100}),
                         "collection exceeds maximum allowed size (max-value-size)");
            assert_whole(client, type, "key", count, 20);
            assert_int_equal(ask_integer(client, "DEL key"), count > 0);
        }
    }
}

TEST(a_union_past_max_value_size_leaves_its_destination)
{
    struct client *client = client_connect(server_start("--maxmemory 64mb --max-value-size 256kb"));

    fill(client, SET, "a", 2000, 100);
    fill(client, SET, "b", 2000, 101);
    assert_error(ask(client, "SUNIONSTORE a a b"), "max-value-size");
    assert_whole(client, SET, "a", 2000, 100);
}

TEST(running_out_of_memory_midway_changes_nothing)
{
    struct client *client =
        client_connect(server_start("--maxmemory %d --maxmemory-policy noeviction", LIMIT));
    int keys = 0;

    for (EACH_TYPE)
        fill(client, type, type->name, 300, 20);
    while (ask(client, "SET %d %b", keys, filler(), (size_t)32 * KIB)->type != REDIS_REPLY_ERROR)
        keys++;
    /* Free enough memory to buffer each request, but not to store all its elements. */
    for (int i = 0; i < 48; i++)
        assert_reply(ask(client, "DEL %d", i), ":1");
    for (EACH_TYPE) {
        assert_error(add(client, type, type->name, (struct elements){280, 100, 10 * KIB}), "OOM");
        assert_whole(client, type, type->name, 300, 20);
    }

    /* It was the commands that failed, not the reading of their requests. */
    assert_int_equal(count_occurrences(ask(client, "INFO commandstats")->str, "failed_calls=1\r"),
                     COUNT_OF(types) + 1); /* and the last SET */
}

TEST(a_pop_whose_reply_is_too_large_removes_nothing)
{
    static const char *const pops[] = {NULL, "RPOP key 59", "SPOP key 59", "ZPOPMIN key 59"};
    struct client *client = client_connect(
        server_start("--maxmemory 64mb --maxmemory-clients 2mb --max-value-size 8mb"));

    for (const struct type *type = LIST; type <= ZSET; type++) {
        fill(client, type, "key", 60, 50 * KIB);
        assert_error(ask(client, pops[type - types]), "maxmemory-clients");
        assert_int_equal(count_of(client, type, "key"), 60);
        expect(client, "DEL key", ":1");
    }
}

enum { ROUNDS = 400 };

/* The collections of a round are small, or large by their count or by their elements. */
static struct elements shape_of(int round)
{
    static const struct elements shapes[] = {{0, 20, 30}, {0, 600, 200}, {0, 10, 30 * KIB}};

    return shapes[round % COUNT_OF(shapes)];
}

static const char *key_of(int round)
{
    static char key[16];

    snprintf(key, sizeof(key), "key:%d", round);
    return key;
}

static int count_whole(struct client *client)
{
    int found = 0;

    for (int round = 0; round < ROUNDS; round++) {
        const struct type *type = &types[round % COUNT_OF(types)];

        if (!count_of(client, type, key_of(round)))
            continue;
        assert_whole(client, type, key_of(round), shape_of(round).count, shape_of(round).size);
        found++;
    }
    return found;
}

/* The keys that stay are a random mix of sizes, so only their bytes show that the cache is full. */
static void assert_full_of_whole_collections(struct client *client, long long min_bytes)
{
    assert_in_range(info_number(client, "mem_entries"), min_bytes, LIMIT);

    int whole = count_whole(client); /* its replies may evict a few */

    assert_in_range(whole, 1, ROUNDS - 1);
    assert_in_range(ask_integer(client, "DBSIZE"), 1, whole);
}

TEST(collections_are_evicted_whole_and_saved_within_the_bound)
{
    fresh_folder();
    struct server *server = start_warm("--maxmemory 24mb");
    struct client *client = client_connect(server);

    for (int round = 0; round < ROUNDS; round++) {
        const struct type *type = &types[round % COUNT_OF(types)];

        assert_int_equal(add(client, type, key_of(round), shape_of(round))->integer,
                         shape_of(round).count);
    }
    assert_full_of_whole_collections(client, 15 * MIB);
    assert_true(info_number(client, "evicted_keys") > 0);
    assert_peak_within(server, LIMIT);
    server_stop(server);

    server = start_warm("--maxmemory 16mb");
    assert_full_of_whole_collections(client_connect(server), 8 * MIB);
    assert_peak_within(server, 16 * MIB);
}

TEST(the_memory_of_a_collection_comes_back_however_it_goes)
{
    static const char *const ends[] = {"DEL key", "SET key string", "FLUSHALL", "PEXPIRE key 1"};
    struct client *client = client_connect(server_start("--maxmemory 64mb"));
    long long empty = info_number(client, "used_memory");

    for (EACH_TYPE) {
        ask(client, "DEL key");
        fill(client, type, "key", 5000, 800);
        assert_true(ask_integer(client, "MEMORY USAGE key") > 5000 * 800);
        assert_int_not_equal(ask(client, ends[type - types])->type, REDIS_REPLY_ERROR);
        wait_until(info_number(client, "used_memory") < empty + MIB);
    }
}

static void write_small_hashes(struct client *client)
{
    for (int first = 0; first < 100000; first += 500) {
        for (int i = first; i < first + 500; i++)
            enqueue(client, "HSET " KEY " absexp -1 sldexp 12000000000 data %b", i, filler(),
                    (size_t)32);
        for (int i = 0; i < 500; i++)
            assert_reply(next_reply(client), ":3");
    }
}

static void write_large_set(struct client *client)
{
    fill(client, SET, "key", 100000, 16);
}

static long long growth(struct server *server, void (*write)(struct client *))
{
    struct client *client = client_connect(server);
    long long before = resident(server);

    write(client);
    return resident(server) - before;
}

static void assert_leaner_than_redis(void (*write)(struct client *))
{
    if (server_is_sanitized())
        skip();
    assert_in_range(growth(server_start("--maxmemory 64mb"), write), 1,
                    growth(server_start_redis(), write));
}

TEST(small_hashes_take_less_memory_than_in_redis)
{
    assert_leaner_than_redis(write_small_hashes);
}

TEST(a_large_set_takes_less_memory_than_in_redis)
{
    assert_leaner_than_redis(write_large_set);
}
