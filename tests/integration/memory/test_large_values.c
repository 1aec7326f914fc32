/* Large values are sent from their own pages, and received into them. */
#include <sys/socket.h>

#include "tests/integration/checks/memory_checks.h"

enum { LIMIT = 64 * MIB, SIZE = LIMIT / 8 - 5 };

/* Returns once the reply has begun. The sockets cannot hold it all, so the value stays pinned. */
static struct wire *begin_get(struct server *server)
{
    struct wire *wire = wire_connect(server);

    setsockopt(wire->fd, SOL_SOCKET, SO_RCVBUF, &(int){256 * KIB}, sizeof(int));
    wire_say(wire, "GET large\r\n");
    assert_int_equal(recv(wire->fd, &(char){0}, 1, MSG_PEEK), 1);
    return wire;
}

static void finish_get(struct wire *wire)
{
    struct bytes reply = wire_reply(wire);

    assert_int_equal(reply.size, strlen("$8388603\r\n\r\n") + SIZE);
    assert_true(memcmp(reply.data + strlen("$8388603\r\n"), filler(), SIZE) == 0);
    wire_close(wire);
}

/* Reuses any freed pages for different bytes, so that a reply from freed pages would be corrupt. */
static void overwrite_free_memory(struct client *client, int mib)
{
    for (int i = 0; i < mib; i++)
        assert_reply(ask(client, "SET other:%d %b", i, filler() + 1, (size_t)MIB), "+OK");
}

TEST(a_value_arrives_whole_whatever_happens_to_its_key)
{
    static const char *const changes[] = {
        "SET large small",    "SETRANGE large 8000000 changed",
        "APPEND large more",  "EXPIRE large 1000",
        "RENAME large moved", "DEL large",
        "PEXPIRE large 1",    "FLUSHALL",
    };
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);

    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        assert_reply(ask(client, "SET large %b", filler(), (size_t)SIZE), "+OK");

        struct wire *first = begin_get(server), *second = begin_get(server);

        assert_int_not_equal(ask(client, changes[i])->type, REDIS_REPLY_ERROR);
        finish_get(first);
        overwrite_free_memory(client, 10);
        finish_get(second);
        expect(client, "FLUSHALL", "+OK");
        wait_until(info_number(client, "mem_heap") < 2 * MIB);
    }
    assert_peak_within(server, LIMIT);
}

TEST(a_value_that_is_evicted_arrives_whole)
{
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);

    assert_reply(ask(client, "SET large %b", filler(), (size_t)SIZE), "+OK");

    struct wire *reader = begin_get(server);

    overwrite_free_memory(client, 3 * LIMIT / MIB);
    expect(client, "EXISTS large", ":0");
    finish_get(reader);
    assert_peak_within(server, LIMIT);
}

TEST(stalled_readers_cannot_keep_old_values_in_memory)
{
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);

    for (int i = 0; i < 2; i++) {
        assert_reply(ask(client, "SET large %b", filler(), (size_t)SIZE), "+OK");
        begin_get(server);
    }
    assert_int_equal(info_number(client, "evicted_clients"), 1);
    assert_in_range(info_number(client, "mem_heap"), 0, SIZE);
}

TEST(every_command_that_takes_pages_stores_every_size_whole)
{
    static const char *const commands[] = {"SET key %b",           "SET key %b PX 100000 NX",
                                           "SETNX key %b",         "SETEX key 100 %b",
                                           "PSETEX key 100000 %b", "GETSET key %b"};
    struct client *client = client_connect(server_start("--maxmemory %d", LIMIT));

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        for (size_t pages = 4; pages <= 128; pages *= 2) {
            for (size_t size = pages * 16 * KIB - 1; size <= pages * 16 * KIB + 1; size++) {
                enqueue(client, "DEL key");
                enqueue(client, commands[i], filler(), size);
                enqueue(client, "GET key");
                next_reply(client);
                assert_int_not_equal(next_reply(client)->type, REDIS_REPLY_ERROR);
                assert_bulk(next_reply(client), filler(), size);
            }
        }
    }
}

TEST(a_value_that_is_not_stored_gives_its_pages_back)
{
    struct client *client = client_connect(server_start("--maxmemory %d", LIMIT));

    expect(client, "SET key old", "+OK");
    assert_reply(ask(client, "SET key %b NX", filler(), (size_t)SIZE), "(nil)");
    assert_error(ask(client, "SET key %b EX never", filler(), (size_t)SIZE), "not an integer");
    expect(client, "GET key", "old");
    wait_until(info_number(client, "mem_heap") < 2 * MIB);
}

TEST(large_writes_on_many_threads_never_get_oom)
{
    struct server *server = server_start("--maxmemory %d --threads 16", LIMIT);
    struct client *clients[16];

    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = client_connect(server);
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        for (int key = 0; key < 30 / slowdown(); key++)
            enqueue(clients[i], "SETRANGE %d:%d %d x", (int)i, key, SIZE - 1);
        client_flush(clients[i]);
    }
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        for (int key = 0; key < 30 / slowdown(); key++)
            assert_reply(next_reply(clients[i]), ":8388603");
    }
    assert_peak_within(server, LIMIT);
}
