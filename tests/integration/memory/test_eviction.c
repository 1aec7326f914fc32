/* A full cache keeps accepting writes, and evicts the keys that were not used recently. */
#include "tests/integration/checks/memory_checks.h"

enum { VALUE_SIZE = 1000, CAPACITY = 16 * MIB / VALUE_SIZE };

static int count_present(struct client *client, const char *prefix, int first, int count)
{
    int present = 0;

    for (int i = 0; i < count; i++)
        enqueue(client, "GET %s%d", prefix, first + i);
    for (int i = 0; i < count; i++)
        present += next_reply(client)->type == REDIS_REPLY_STRING;
    return present;
}

static void write_expiring(struct client *client, const char *prefix, int first, int count,
                           size_t size)
{
    for (int i = 0; i < count; i++)
        enqueue(client, "SET %s%d %b NX EX 3600", prefix, first + i, filler(), size);
    for (int i = 0; i < count; i++)
        assert_reply(next_reply(client), "+OK");
}

TEST(a_full_cache_evicts_old_keys_and_counts_them)
{
    enum { WRITTEN = 3 * CAPACITY };
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    fill_keys(client, "key", 0, WRITTEN, VALUE_SIZE);

    long long held = ask_integer(client, "DBSIZE");
    /* About 62% with four workers. The program's fixed costs are large at so small a limit. */
    assert_in_range(held, CAPACITY * 56 / 100, CAPACITY);
    assert_int_equal(info_number(client, "evicted_keys"), WRITTEN - held);
    assert_in_range(count_present(client, "key", 0, 1000), 0, 50);
    assert_int_equal(count_present(client, "key", WRITTEN - 200, 200), 200);
}

TEST(keys_in_use_outlast_a_stream_of_others)
{
    enum { HOT = 200, STEP = 500 };
    struct client *client = client_connect(server_start("--maxmemory 16mb"));
    int present = 0;

    fill_keys(client, "hot", 0, HOT, VALUE_SIZE);
    for (int written = 0; written < 2 * CAPACITY; written += STEP) {
        fill_keys(client, "cold", written, STEP, VALUE_SIZE);
        present = count_present(client, "hot", 0, HOT);
    }
    assert_int_equal(present, HOT);
}

/* Writes locks once the first key is evicted, and again at other points of a turnover. */
static void assert_new_locks_stay(const char *options)
{
    enum { LOCKS = 1000, STEP = 100, ROUNDS = 6 };
    struct client *client = client_connect(server_start("--maxmemory 16mb %s", options));
    int written = 0;

    for (; !info_number(client, "evicted_keys"); written += STEP)
        write_expiring(client, "page", written, STEP, VALUE_SIZE);

    int fifth = written / 5 - LOCKS * 30 / VALUE_SIZE;

    for (int round = 0; round < ROUNDS; round++, written += fifth) {
        write_expiring(client, "lock", round * LOCKS, LOCKS, 8);
        write_expiring(client, "page", written, fifth, VALUE_SIZE);
        assert_int_equal(count_present(client, "lock", round * LOCKS, LOCKS), LOCKS);
    }
}

TEST(new_locks_outlast_a_fifth_of_a_turnover)
{
    assert_new_locks_stay("");
    assert_new_locks_stay("--maxmemory-policy allkeys-lru --shards 4");
    assert_new_locks_stay("--maxmemory-policy volatile-lru");
}

/* A large collection's pages are not in its entry, and must count toward a turnover all the same.
 */
TEST(new_locks_outlast_large_lists)
{
    enum { LOCKS = 5000, ITEMS = 60 };
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    for (int list = 0, end = 0; !end || list < end; list++) {
        for (int i = 0; i < ITEMS; i++)
            enqueue(client, "RPUSH list%d %b", list, filler(), (size_t)VALUE_SIZE);
        for (int i = 0; i < ITEMS; i++)
            next_reply(client);
        if (!end && info_number(client, "evicted_keys")) {
            write_expiring(client, "lock", 0, LOCKS, 8);
            end = list + list / 6;
        }
    }
    assert_int_equal(count_present(client, "lock", 0, LOCKS), LOCKS);
}

TEST(what_was_just_written_can_be_read_at_any_size)
{
    static char bytes[MIB];
    struct client *client = client_connect(server_start("--maxmemory 16mb"));
    struct random random = random_seeded();

    random_fill(&random, bytes, sizeof(bytes));
    fill_keys(client, "filler", 0, CAPACITY, VALUE_SIZE);
    for (int i = 0; i < 1000; i++) {
        size_t size = random_below(&random, (size_t)2 << random_below(&random, 19));

        assert_reply(ask(client, "SET key%d %b", i % 300, bytes + i, size), "+OK");
        assert_bulk(ask(client, "GET key%d", i % 300), bytes + i, size);
    }
}

TEST(a_value_may_be_larger_than_its_shards_share)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb --shards 32"));

    fill_keys(client, "small", 0, 2 * CAPACITY, VALUE_SIZE);
    for (int i = 0; i < 10; i++) {
        fill_keys(client, "large", i, 1, 3 * MIB);
        assert_int_equal(ask_integer(client, "STRLEN large%d", i), 3 * MIB);
    }
    fill_keys(client, "again", 0, 100, VALUE_SIZE);
    expect(client, "EXISTS again99", ":1");
}

TEST(a_growing_value_is_not_evicted_to_make_room_for_itself)
{
    enum { PIECE = 10000, PIECES = 150 };
    static char bytes[PIECE * PIECES];
    struct client *client = client_connect(server_start("--maxmemory 16mb"));
    struct random random = random_seeded();

    random_fill(&random, bytes, sizeof(bytes));
    fill_keys(client, "filler", 0, CAPACITY, VALUE_SIZE);
    for (int i = 0; i < PIECES; i++)
        assert_int_equal(ask_integer(client, "APPEND log %b", bytes + i * PIECE, (size_t)PIECE),
                         (i + 1) * PIECE);
    expect(client, "RENAME log archive", "+OK");
    assert_bulk(ask(client, "GET archive"), bytes, sizeof(bytes));
}

TEST(one_database_takes_memory_from_another)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    fill_keys(client, "key", 0, CAPACITY, VALUE_SIZE);
    expect(client, "SELECT 1", "+OK");
    fill_keys(client, "key", 0, 2 * CAPACITY, VALUE_SIZE);
    long long newer = ask_integer(client, "DBSIZE");
    expect(client, "SELECT 0", "+OK");
    assert_in_range(ask_integer(client, "DBSIZE"), 0, newer / 10);
}

TEST(a_busy_database_keeps_its_keys_while_another_floods)
{
    enum { HOT = 500, STEPS = 100 };
    struct server *server = server_start("--maxmemory 16mb");
    struct client *reader = client_connect(server), *writer = client_connect(server);

    expect(writer, "SELECT 1", "+OK");
    fill_keys(reader, "hot", 0, HOT, VALUE_SIZE);
    for (int step = 0; step < STEPS; step++) {
        fill_keys(writer, "cold", step * (3 * CAPACITY / STEPS), 3 * CAPACITY / STEPS, VALUE_SIZE);
        for (int i = 0; i < HOT; i++)
            enqueue(reader, "TOUCH hot%d", i);
        for (int i = 0; i < HOT; i++)
            next_reply(reader);
    }
    assert_int_equal(ask_integer(reader, "DBSIZE"), HOT);
}
