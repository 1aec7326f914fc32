/* INFO accounts for every key and every byte. */
#include "tests/integration/checks/memory_checks.h"

/* For figures that must come from one and the same INFO. */
static long long field(const redisReply *info, const char *name)
{
    char label[64];

    snprintf(label, sizeof(label), "\n%s:", name);
    assert_contains(info->str, label);
    return strtoll(strstr(info->str, label) + strlen(label), NULL, 10);
}

static long long keys_held(const redisReply *info)
{
    long long sum = 0;

    for (const char *at = info->str; (at = strstr(at, ":keys=")); at++)
        sum += strtoll(at + strlen(":keys="), NULL, 10);
    return sum;
}

static long long keys_unaccounted_for(struct client *client)
{
    const redisReply *info = ask(client, "INFO everything");

    return field(info, "created_keys") - keys_held(info) - field(info, "evicted_keys") -
           field(info, "expired_keys") - field(info, "deleted_keys");
}

TEST(created_deleted_and_expired_keys_are_counted)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    expect(client, "MSET kept 1 deleted 2 expired 3", "+OK");
    expect(client, "SET kept overwritten", "+OK");
    expect(client, "DEL deleted absent", ":1");
    expect(client, "PEXPIRE expired 1", ":1");
    wait_until(info_number(client, "expired_keys") == 1);
    assert_int_equal(info_number(client, "created_keys"), 3);
    assert_int_equal(info_number(client, "deleted_keys"), 1);

    expect(client, "FLUSHALL", "+OK");
    assert_int_equal(info_number(client, "deleted_keys"), 2);
    assert_int_equal(keys_unaccounted_for(client), 0);
}

static void enqueue_at_random(struct client *client, struct random *random)
{
    /* Each is given two key numbers, and uses as many as it needs. */
    static const char *const commands[] = {
        "SET %d v",        "SET %d v PX 1",  "SET %d v NX EX 100", "MSET %d v %d v",
        "APPEND %d more",  "INCR %d",        "DEL %d %d",          "GETDEL %d",
        "RENAME %d %d",    "RENAMENX %d %d", "PEXPIRE %d 2",       "EXPIRE %d -1",
        "SET %d v PXAT 1", "PERSIST %d",     "GETEX %d PXAT 1",    "GET %d",
    };
    int key = (int)random_below(random, 2000), other = (int)random_below(random, 2000);

    if (random_one_in(random, 3))
        enqueue(client, "SET %d %b", key, filler(), random_below(random, 40 * KIB));
    else if (random_one_in(random, 100))
        enqueue(client, "SELECT %d", key % 3);
    else
        enqueue(client, commands[random_below(random, COUNT_OF(commands))], key, other);
}

TEST(keys_created_equal_those_held_evicted_expired_and_deleted)
{
    enum { ROUNDS = 8, BATCH = 50 };
    struct client *client = client_connect(server_start("--maxmemory 16mb"));
    struct random random = random_seeded();

    for (int round = 1; round <= ROUNDS; round++) {
        for (int batches = server_is_sanitized() ? 30 : 100; batches > 0; batches--) {
            for (int i = 0; i < BATCH; i++)
                enqueue_at_random(client, &random);
            for (int i = 0; i < BATCH; i++)
                next_reply(client);
        }
        if (round == ROUNDS / 2)
            expect(client, "FLUSHDB", "+OK");
        /* INFO may run while the sweep is between two shards, but a real error would persist. */
        wait_until(keys_unaccounted_for(client) == 0);
    }
    assert_true(info_number(client, "evicted_keys") > 0);
    assert_true(info_number(client, "expired_keys") > 0);
    assert_true(info_number(client, "deleted_keys") > 0);
}

TEST(entries_and_index_match_what_was_written)
{
    enum { DATA = 24 * MIB };
    struct server *server = server_start("--maxmemory 64mb");
    struct client *client = client_connect(server);
    struct keys keys = keys_filling(DATA, 100 * slowdown(), 0);

    assert_int_equal(info_number(client, "mem_entries"), 0);
    write_keys(server, keys);
    assert_in_range(info_number(client, "mem_entries"), DATA, DATA * 11 / 10);
    assert_in_range(info_number(client, "mem_index"), keys.count * 4, keys.count * 16 + MIB);
}

TEST(the_heap_grows_by_the_size_of_a_buffered_request)
{
    enum { SIZE = 4 * MIB };
    struct server *server = server_start("--maxmemory 64mb");
    struct client *client = client_connect(server);
    long long before = info_number(client, "mem_heap");

    struct wire *writer = begin_set(server, "key", SIZE);
    wait_until(info_number(client, "mem_heap") >= before + SIZE - 128 * KIB);
    assert_in_range(info_number(client, "mem_heap"), before, before + SIZE + 256 * KIB);
    finish_set(writer);
    wait_until(info_number(client, "mem_heap") < before + 256 * KIB);
}

TEST(used_memory_and_its_peak_match_the_kernels_figures)
{
    enum { DATA = 24 * MIB };

    if (server_is_sanitized())
        skip();
    struct server *server = server_start("--maxmemory 64mb");
    struct client *client = client_connect(server);
    long long used_empty = info_number(client, "used_memory"), resident_empty = resident(server);

    /* used_memory counts code and stacks in full, although not all their pages are resident. */
    assert_in_range(used_empty, resident_empty, resident_empty + 4 * MIB);
    write_keys(server, keys_filling(DATA, 100, 0));

    const redisReply *info = ask(client, "INFO memory");
    long long actual = resident(server);
    assert_in_range(field(info, "used_memory_rss"), actual - MIB, actual + MIB);
    assert_in_range(field(info, "used_memory"), actual - MIB, actual + 4 * MIB);

    /* Once the keys are gone, the peak can only come from the kernel's high-water mark. */
    expect(client, "FLUSHALL", "+OK");
    wait_until(info_number(client, "used_memory") < used_empty + MIB);
    long long peak = process_status_field(&server->process, "VmHWM");
    assert_in_range(info_number(client, "used_memory_peak"), peak - MIB, peak + MIB);
    assert_peak_within(server, 64 * MIB);
}

TEST(a_flush_frees_the_memory_of_its_own_database_only)
{
    struct server *server = server_start("--maxmemory 64mb");
    struct client *client = client_connect(server);

    expect(client, "SELECT 1", "+OK");
    expect(client, "SET elsewhere safe", "+OK");
    write_keys(server, keys_filling(32 * MIB, 200 * slowdown(), 0));
    expect(client_connect(server), "FLUSHDB", "+OK");

    wait_until(info_number(client, "mem_entries") < 64 * KIB);
    assert_true(info_number(client, "used_memory_peak") > 32 * MIB);
    expect(client, "GET elsewhere", "safe");
}
