/* What a write to a full cache does under each maxmemory-policy. */
#include "tests/integration/checks/memory_checks.h"

#define OOM "-OOM command not allowed when used memory > 'maxmemory'."

enum { LIMIT = 16 * MIB, MAX_VALUE_SIZE = LIMIT / 8, VALUE_SIZE = 4000 };

static struct server *start_with(const char *policy)
{
    return server_start("--maxmemory %d --maxmemory-policy %s", LIMIT, policy);
}

/* Returns the keys that were accepted. */
static struct keys write_until_refused(struct client *client, int first)
{
    struct keys keys = {.first = first, .value_size = VALUE_SIZE};

    for (; keys.count < LIMIT / VALUE_SIZE; keys.count++) {
        const redisReply *reply =
            ask(client, "SET " KEY " %b", keys_end(keys), filler(), keys.value_size);

        if (reply->type == REDIS_REPLY_ERROR) {
            assert_reply(reply, OOM);
            return keys;
        }
    }
    fail_test("more was written than fits, and nothing was refused");
}

TEST(noeviction_refuses_writes_and_loses_nothing)
{
    struct server *server = start_with("noeviction");
    struct client *client = client_connect(server);
    struct keys kept = write_until_refused(client, 0);

    assert_in_range(kept.count, LIMIT / VALUE_SIZE * 52 / 100, LIMIT / VALUE_SIZE);
    assert_reply(ask(client, "SET " KEY " %b", 0, filler(), (size_t)100 * KIB), OOM);
    assert_reply(ask(client, "APPEND " KEY " %b", 1, filler(), (size_t)100 * KIB), OOM);
    assert_int_equal(read_keys(client, kept), kept.count);
    assert_int_equal(info_number(client, "evicted_keys"), 0);
    assert_peak_within(server, LIMIT);
}

TEST(noeviction_takes_writes_again_after_deletes)
{
    struct server *server = start_with("noeviction");
    struct client *client = client_connect(server);
    struct keys kept = write_until_refused(client, 0);

    for (int key = 0; key < kept.count; key += 2)
        assert_int_equal(ask_integer(client, "DEL " KEY, key), 1);
    /* Use another size class, so that the freed cells help only after compaction. */
    struct keys more = keys_filling(kept.count * VALUE_SIZE / 4, 900, keys_end(kept));
    write_keys(server, more);
    assert_int_equal(read_keys(client, more), more.count);
    assert_int_equal(read_keys(client, kept), kept.count / 2);
}

TEST(a_cache_that_cannot_evict_can_still_be_read_in_full)
{
    static const char *const policies[] = {"noeviction", "volatile-lru"};

    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        struct server *server = start_with(policies[i]);
        struct keys largest = {.count = 1, .value_size = MAX_VALUE_SIZE};

        write_keys(server, largest);
        write_until_refused(client_connect(server), keys_end(largest));
        for (int readers = 0; readers < 8; readers++)
            assert_int_equal(read_keys(client_connect(server), largest), 1);
        assert_peak_within(server, LIMIT);
    }
}

TEST(volatile_lru_evicts_only_keys_with_a_ttl)
{
    struct server *server = start_with("volatile-lru");
    struct client *client = client_connect(server);
    struct keys long_lived = keys_filling(LIMIT / 4, 1000, 0);
    struct keys expiring = keys_filling(2 * LIMIT, 1000, keys_end(long_lived));

    expiring.ttl_ms = 3600 * 1000;
    write_keys(server, long_lived);
    write_keys(server, expiring);
    assert_true(info_number(client, "evicted_keys") > 0);
    assert_int_equal(read_keys(client, long_lived), long_lived.count);

    /* A write is refused only when nothing with a TTL is left to evict. */
    struct keys more = write_until_refused(client, keys_end(expiring));
    assert_int_equal(ask_integer(client, "DBSIZE"), long_lived.count + more.count);
    assert_int_equal(read_keys(client, long_lived), long_lived.count);
    assert_peak_within(server, LIMIT);
}

TEST(allkeys_lru_evicts_the_keys_that_are_not_read)
{
    struct server *server = start_with("allkeys-lru");
    struct client *client = client_connect(server);
    struct keys hot = {.count = 200, .value_size = 1000};
    struct keys cold = {.first = keys_end(hot), .count = 200, .value_size = 1000};
    struct keys latest = cold;

    write_keys(server, hot);
    write_keys(server, cold);
    for (int written = 0; written < 3 * LIMIT; written += MIB / 4) {
        read_keys(client, hot);
        latest = keys_filling(MIB / 4, 1000, keys_end(latest));
        write_keys(server, latest);
    }
    assert_in_range(read_keys(client, hot), hot.count * 3 / 4, hot.count);
    assert_in_range(read_keys(client, cold), 0, cold.count / 20);
}

TEST(the_policy_can_change_on_a_full_cache)
{
    struct server *server = start_with("noeviction");
    struct client *client = client_connect(server);
    struct keys kept = write_until_refused(client, 0);
    struct keys more = keys_filling(LIMIT, VALUE_SIZE, keys_end(kept));

    expect(client, "CONFIG SET maxmemory-policy plrum", "+OK");
    write_keys(server, more);
    assert_true(info_number(client, "evicted_keys") > 0);

    expect(client, "CONFIG SET maxmemory-policy noeviction", "+OK");
    long long evicted = info_number(client, "evicted_keys");
    write_until_refused(client, keys_end(more));
    assert_int_equal(info_number(client, "evicted_keys"), evicted);
    assert_peak_within(server, LIMIT);
}

TEST(a_large_value_is_readable_after_a_full_cache_stops_evicting)
{
    struct server *server = start_with("plrum");
    struct client *client = client_connect(server);

    write_keys(server, keys_filling(LIMIT, VALUE_SIZE, 0));
    assert_reply(ask(client, "SET large %b", filler(), (size_t)LIMIT / 8), "+OK");
    expect(client, "CONFIG SET maxmemory-policy noeviction", "+OK");
    assert_bulk(ask(client, "GET large"), filler(), LIMIT / 8);
    assert_peak_within(server, LIMIT);
}

TEST(a_pipeline_that_a_full_cache_cannot_keep_ends_its_client)
{
    struct server *server = start_with("noeviction");
    struct client *client = client_connect(server);
    struct wire *flood = wire_connect(server);
    static const char get[] = "GET key:000000000001\r\n";
    static char requests[1000 * (sizeof(get) - 1)];

    for (size_t at = 0; at < sizeof(requests); at += sizeof(get) - 1)
        memcpy(requests + at, get, sizeof(get) - 1);
    write_until_refused(client, 0);
    for (int sends = 0; wire_try_send(flood, requests, sizeof(requests)); sends++)
        assert_true(sends < 5000);
    wait_until(info_number(client, "evicted_clients") == 1);
    assert_peak_within(server, LIMIT);
}
