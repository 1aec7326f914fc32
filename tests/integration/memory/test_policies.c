/* The alternatives to PLRUm, in the real server. */
#include "tests/integration/checks/memory_checks.h"

enum { LIMIT = 16 * MIB, RECENCY_POLICIES = 4, HOUR_MS = 3600 * 1000 };

/* Those that evict by recency alone come first. */
static const char *const policies[] = {"bplru", "clock",     "planar",   "lru",
                                       "lirs",  "clock-pro", "s3-clock", "auto"};

TEST(every_policy_takes_over_a_full_cache_and_keeps_the_bound)
{
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct keys keys = keys_filling(LIMIT, 1000, 0);

    write_keys(server, keys);
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        long long evicted = info_number(client, "evicted_keys");

        assert_reply(ask(client, "CONFIG SET maxmemory-policy %s", policies[i]), "+OK");
        keys = keys_filling(LIMIT / 2, i % 2 ? 1000 : 300, keys_end(keys));
        write_keys(server, keys);
        /* A scan-resistant policy may evict nearly all the keys that were only written once. */
        int sampled = (keys.count + 15) / 16;
        assert_in_range(read_every(client, keys, 16), i < RECENCY_POLICIES ? sampled * 9 / 10 : 1,
                        sampled);
        assert_true(info_number(client, "evicted_keys") > evicted);
    }
    assert_peak_within(server, LIMIT);
}

TEST(allkeys_lfu_keeps_a_hot_set_through_a_scan)
{
    struct server *server = server_start("--maxmemory %d --maxmemory-policy allkeys-lfu", LIMIT);
    struct client *client = client_connect(server);
    struct keys hot = {.count = 500, .value_size = 1000};

    write_keys(server, hot);
    read_keys(client, hot);
    read_keys(client, hot);
    write_keys(server, keys_filling(2 * LIMIT, 1000, keys_end(hot)));
    assert_int_equal(read_keys(client, hot), hot.count);
    assert_peak_within(server, LIMIT);
}

TEST(an_unknown_policy_is_answered_with_the_valid_ones)
{
    const redisReply *reply = ask(client_connect(server_start("--maxmemory %d", LIMIT)),
                                  "CONFIG SET maxmemory-policy arc");

    assert_int_equal(reply->type, REDIS_REPLY_ERROR);
    for (size_t i = 0; i < COUNT_OF(policies); i++)
        assert_contains(reply->str, policies[i]);
}

TEST(no_volatile_policy_evicts_a_key_without_a_ttl)
{
    static const char *const names[] = {"volatile-lru", "volatile-lfu", "volatile-random",
                                        "volatile-ttl"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct server *server =
            server_start("--maxmemory %d --maxmemory-policy %s", LIMIT, names[i]);
        struct client *client = client_connect(server);
        struct keys kept = keys_filling(LIMIT / 8, 1000, 0);
        struct keys expiring = keys_filling(LIMIT, 1000, keys_end(kept));
        int accepted = 0;

        /* These keys had a TTL, and lose it when they are written again. */
        kept.ttl_ms = expiring.ttl_ms = HOUR_MS;
        write_keys(server, kept);
        kept.ttl_ms = 0;
        write_keys(server, kept);
        write_keys(server, expiring);
        assert_true(info_number(client, "evicted_keys") > 0);

        const redisReply *reply;

        while ((reply = ask(client, "SET more:%d %b", accepted, filler(), (size_t)4000))->type !=
               REDIS_REPLY_ERROR)
            assert_in_range(++accepted, 1, LIMIT / 4000);
        assert_error(reply, "OOM");
        assert_int_equal(ask_integer(client, "DBSIZE"), kept.count + accepted);
        assert_int_equal(read_keys(client, kept), kept.count);
        assert_peak_within(server, LIMIT);
    }
}

TEST(volatile_ttl_evicts_the_keys_that_expire_soonest)
{
    struct server *server = server_start("--maxmemory %d --maxmemory-policy volatile-ttl", LIMIT);
    struct client *client = client_connect(server);
    struct keys late = keys_filling(LIMIT / 8, 1000, 0);
    struct keys soon = keys_filling(2 * LIMIT, 1000, keys_end(late));

    late.ttl_ms = 24 * HOUR_MS;
    soon.ttl_ms = HOUR_MS;
    write_keys(server, late);
    write_keys(server, soon);
    assert_int_equal(read_keys(client, late), late.count);
    soon.count /= 4;
    assert_int_equal(read_keys(client, soon), 0);
}

TEST(allkeys_random_evicts_old_and_new_keys)
{
    struct server *server = server_start("--maxmemory %d --maxmemory-policy allkeys-random", LIMIT);
    struct client *client = client_connect(server);
    struct keys older = keys_filling(LIMIT, 1000, 0);
    struct keys newer = keys_filling(LIMIT / 4, 1000, keys_end(older));

    write_keys(server, older);
    write_keys(server, newer);
    older.count = newer.count;
    assert_in_range(read_keys(client, older), older.count / 10, older.count * 9 / 10);
    assert_in_range(read_keys(client, newer), newer.count / 2, newer.count * 95 / 100);
    assert_peak_within(server, LIMIT);
}

/* The cache has too many keys to switch at once. */
TEST(a_new_volatile_policy_spares_keys_without_a_ttl_while_it_takes_over)
{
    static const char *const names[] = {"volatile-lfu", "volatile-ttl", "volatile-random"};
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct keys expiring = {.count = 150000, .value_size = 60, .ttl_ms = HOUR_MS};
    struct keys kept = {.first = keys_end(expiring), .count = 2000, .value_size = 60};

    write_keys(server, expiring);
    write_keys(server, kept);
    expect(client, "CONFIG SET maxmemory-policy volatile-lru", "+OK");

    int held = read_keys(client, kept);

    expiring = (struct keys){keys_end(kept), 10000, 60, HOUR_MS};
    for (size_t i = 0; i < COUNT_OF(names); i++, expiring.first += expiring.count) {
        assert_reply(ask(client, "CONFIG SET maxmemory-policy %s", names[i]), "+OK");
        write_keys(server, expiring);
    }
    assert_in_range(held, kept.count / 2, kept.count);
    assert_int_equal(read_keys(client, kept), held);
    assert_true(ask_integer(client, "DBSIZE") > 65536);
    assert_true(info_number(client, "evicted_keys") > 0);
    assert_peak_within(server, LIMIT);
}
