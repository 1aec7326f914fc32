/* Memory efficiency: how much of maxmemory holds data, and the overhead of each key. */
#include "tests/integration/checks/memory_checks.h"

enum { AN_HOUR_MS = 3600 * 1000 };

static void assert_fills(long long limit, int percent)
{
    struct server *server = server_start("--maxmemory %lld", limit);

    write_keys(server, keys_filling(limit + limit / 16, 1000, 0));
    long long held = ask_integer(client_connect(server), "DBSIZE") * (KEY_SIZE + 1000);
    assert_in_range(held, limit * percent / 100, limit);
    assert_peak_within(server, limit);
}

/* The figure is a mean over several key counts, because an index grows in steps. */
static void assert_overhead_within(int bytes, size_t value_size, int ttl_ms)
{
    enum { SAMPLES = 3 };
    static const int counts[SAMPLES] = {500000, 650000, 850000};
    struct server *server = server_start("--maxmemory 1gb --threads 1");
    struct keys keys = {.value_size = value_size, .ttl_ms = ttl_ms};
    long long empty = resident(server);
    double sum = 0;

    for (int i = 0; i < SAMPLES; i++) {
        keys.first = keys_end(keys);
        keys.count = counts[i] - keys.first;
        write_keys(server, keys);
        sum += (double)(resident(server) - empty) / counts[i] - (double)(KEY_SIZE + value_size);
    }
    assert_int_equal(ask_integer(client_connect(server), "DBSIZE"), keys_end(keys));

    double overhead = sum / SAMPLES;
    if (overhead > bytes)
        fail_test("each key costs %.1f bytes beyond itself and its value, not %d", overhead, bytes);
}

/* Every figure here is resident memory, or depends on how much of it the program itself takes. */
static void skip_if_sanitized(void)
{
    if (server_is_sanitized())
        skip();
}

TEST(data_fills_85_percent_of_64_mib)
{
    skip_if_sanitized();
    assert_fills(64 * MIB, 85);
}

TEST(data_fills_95_percent_of_1_gib)
{
    skip_if_sanitized();
    assert_fills(1024 * MIB, 95);
}

TEST(a_small_entry_costs_at_most_18_bytes)
{
    skip_if_sanitized();
    assert_overhead_within(18, 32, 0);
}

TEST(a_small_entry_with_a_ttl_costs_at_most_26_bytes)
{
    skip_if_sanitized();
    assert_overhead_within(26, 32, AN_HOUR_MS);
}

TEST(a_medium_entry_with_a_ttl_costs_at_most_30_bytes)
{
    skip_if_sanitized();
    assert_overhead_within(30, 273, AN_HOUR_MS);
}
