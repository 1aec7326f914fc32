/* The memory that the kernel really holds, after changes that return part of the pool. */
#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/checks/really_held.h"

enum { LIMIT = 256 * MIB, ATTEMPTS = 5 };

static const struct keys all_keys = {.count = LIMIT / 8000, .value_size = 8000};

/* `change` returns the most that the server may hold after it. Other programs disturb the figure,
 * so it has several attempts to agree with VmRSS. */
static void check_after(long long change(struct server *server))
{
    if (server_is_sanitized())
        skip();
    for (int attempt = 1;; attempt++) {
        struct server *server = server_start("--maxmemory %d --huge-pages yes", LIMIT);

        write_keys(server, all_keys);

        long long allowed = change(server);
        long long mapped = process_status_field(&server->process, "RssAnon");
        long long held = kill_and_measure(server);

        client_close_all();
        wire_close_all();
        assert_in_range(mapped, 0, allowed);
        if (llabs(held - mapped) <= COUNTING_ERROR)
            return;
        if (attempt == ATTEMPTS)
            fail_test("the kernel held %lld bytes, where %lld were mapped", held, mapped);
    }
}

static long long delete_most_keys(struct server *server)
{
    struct client *client = client_connect(server);

    for (int key = 0; key < all_keys.count; key++) {
        if (key % 10 > 1)
            enqueue(client, "DEL " KEY, key);
    }
    enqueue(client, "PING");
    while (next_reply(client)->type == REDIS_REPLY_INTEGER)
        continue;
    /* used_memory includes the holes, until compaction has closed them. */
    wait_until(info_number(client, "used_memory") <= LIMIT / 3);
    wait_until(resident(server) <= info_number(client, "used_memory"));
    return LIMIT / 3;
}

static long long lower_the_limit(struct server *server)
{
    expect(client_connect(server), "CONFIG SET maxmemory 64mb", "+OK");
    wait_until(resident(server) <= 64 * MIB);
    return 64 * MIB;
}

/* An ECHO is buffered outside the pool, which has to release pages for it. */
static long long fill_buffers(struct server *server)
{
    for (int i = 0; i < 20; i++) {
        struct wire *wire = wire_connect(server);

        wire_say(wire, "*2\r\n$4\r\nECHO\r\n$1048576\r\n");
        wire_send(wire, filler(), MIB - 1);
    }
    struct client *client = client_connect(server);

    wait_until(info_number(client, "total_net_input_bytes") > LIMIT + 20 * MIB);
    return LIMIT;
}

TEST(deleted_keys_go_back_to_the_kernel)
{
    check_after(delete_most_keys);
}

TEST(a_lowered_limit_returns_memory_to_the_kernel)
{
    check_after(lower_the_limit);
}

TEST(buffers_replace_the_keys_that_they_evict)
{
    check_after(fill_buffers);
}
