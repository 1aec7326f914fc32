/* Peak resident memory, by the kernel's count, never passes maxmemory. */
#include "tests/integration/checks/memory_checks.h"

enum { LIMIT = 32 * MIB };

TEST(the_bound_holds_while_sizes_shift_and_scattered_keys_stay_hot)
{
    static const size_t sizes[] = {700, 20000, 150};
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct keys old = keys_filling(LIMIT / 2, 40 * slowdown(), 0), latest = old;

    write_keys(server, old);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (int written = 0; written < 3 * LIMIT / 2; written += 2 * MIB) {
            /* About one key on each page: an allocator that cannot move them frees no page. */
            read_every(client, old, 250 / slowdown());
            latest = keys_filling(2 * MIB, sizes[i] * slowdown(), keys_end(latest));
            write_keys(server, latest);
        }
    }
    assert_true(info_number(client, "evicted_keys") > 0);
    assert_peak_within(server, LIMIT);
}

TEST(memory_does_not_stay_with_an_old_value_size)
{
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct keys old = keys_filling(LIMIT, 100 * slowdown(), 0);
    struct keys wanted = keys_filling(LIMIT * 5 / 8, 2000, keys_end(old));

    write_keys(server, old);
    for (int pass = 0; pass < 3; pass++)
        write_keys(server, wanted);
    assert_in_range(read_keys(client, wanted), wanted.count * 99 / 100, wanted.count);
    assert_peak_within(server, LIMIT);
}

TEST(the_bound_holds_with_values_up_to_the_largest)
{
    enum { MAX_VALUE_SIZE = LIMIT / 8 };
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct random random = random_seeded();

    write_keys(server, keys_filling(LIMIT, 1000, 0));
    for (int i = 0; i < 200 / slowdown(); i++) {
        size_t size = i % 4 ? random_below(&random, MAX_VALUE_SIZE >> i % 7) : MAX_VALUE_SIZE;
        int key = (int)random_below(&random, 40);

        assert_reply(ask(client, "SET large:%d %b", key, filler(), size), "+OK");
        assert_bulk(ask(client, "GET large:%d", key), filler(), size);
    }
    assert_peak_within(server, LIMIT);
}

TEST(the_bound_holds_at_the_minimum_limit)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct keys small = keys_filling(24 * MIB, 20 * slowdown(), 0);
    struct keys largest = {.first = keys_end(small), .count = 16, .value_size = 2 * MIB};

    write_keys(server, small);
    write_keys(server, largest);
    assert_in_range(read_keys(client_connect(server), largest), 3, 7);
    assert_peak_within(server, 16 * MIB);
}

TEST(the_bound_holds_with_many_busy_workers)
{
    struct server *server = server_start("--maxmemory %d --threads 16", LIMIT);
    struct wire *writers[48];
    struct keys batch = {0};

    for (size_t i = 0; i < COUNT_OF(writers); i++)
        writers[i] = wire_connect(server);
    for (int round = 0; round < 16; round++) {
        size_t value_size = (size_t)(50 << round % 8) * slowdown();

        for (size_t i = 0; i < COUNT_OF(writers); i++) {
            batch = keys_filling(100 * KIB, value_size, keys_end(batch));
            send_sets(writers[i], batch);
        }
        for (size_t i = 0; i < COUNT_OF(writers); i++)
            expect_oks(writers[i], batch.count);
    }
    assert_true(info_number(client_connect(server), "evicted_keys") > 0);
    assert_peak_within(server, LIMIT);
}

TEST(the_bound_holds_with_maxclients_connections_that_each_moved_a_large_value)
{
    const size_t size = 80 * KIB;
    int count = connections_possible(10000 / slowdown());
    struct server *server = server_start("--maxmemory %d --maxclients %d", LIMIT, count);
    struct client *first = client_connect(server);

    for (int i = 0; i < count - 1; i++) {
        struct client *client = client_connect(server);

        if (i % 2 == 0)
            assert_reply(ask(client, "SET %d %b", i, filler(), size), "+OK");
        else
            assert_bulk(ask(client, "GET %d", i - 1), filler(), size);
        expect(client, "PING", "+PONG"); /* makes hiredis let go of the value */
    }
    assert_int_equal(info_number(first, "connected_clients"), count);
    assert_int_equal(info_number(first, "evicted_clients"), 0);
    wire_expect(wire_connect(server), "-ERR max number of clients reached\r\n");
    assert_peak_within(server, LIMIT);
}
