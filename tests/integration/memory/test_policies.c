/* The alternatives to PLRUm, in the real server. */
#include "tests/integration/checks/memory_checks.h"

enum { LIMIT = 16 * MIB, RECENCY_POLICIES = 4 };

/* Those that evict by recency alone come first. */
static const char *const policies[] = {"bplru", "clock",     "planar",  "lru",
                                       "lirs",  "clock-pro", "s3-clock"};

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
