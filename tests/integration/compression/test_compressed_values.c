/* Commands on values that are compressed. */
#include <sys/socket.h>

#include "tests/integration/compression/batches.h"

enum { LIMIT = 32 * MIB };

static struct server *server;
static struct server memcached;

/* Writes the batch, and waits until it is compressed. The keys that fill the cache for that have a
 * TTL, so only they are evicted. A batch of only a few values would have to wait seconds for a
 * second pass of the compressor. */
static struct client *start_with(struct batch batch)
{
    memcached.port = server_spare_port();
    server = server_start("--maxmemory 32mb --maxmemory-policy volatile-lru --memcached-port %d",
                          memcached.port);

    struct client *client = client_connect(server);

    assert_int_equal(batch_write(client, batch), batch.count);
    write_keys(server, (struct keys){0, LIMIT / (20 * KIB), 20 * KIB, 3600 * 1000});
    for (int key = 0; key < batch.count; key++)
        wait_until(is_compressed(client, batch, key));
    return client;
}

/* Valid until the next call of batch_value(). */
static const char *value_with_suffix(struct batch batch, int key, const char *suffix)
{
    char *value = batch_value(batch, key);

    memcpy(value + batch.size, suffix, strlen(suffix) + 1);
    return value;
}

static const struct batch small = {.count = 150, .size = 20 * KIB},
                          large = {.count = 6, .size = 1500 * KIB + 7};

TEST(metadata_needs_no_decompressing)
{
    struct client *client = start_with(small);

    expect(client, "CONFIG RESETSTAT", "+OK");
    for (int i = 0; i < 20; i++) {
        expect(client, "STRLEN t0:0", ":20480");
        expect(client, "EXPIRE t0:0 100000000", ":1");
        expect(client, "PERSIST t0:0", ":1");
        expect(client, "EXISTS t0:0", ":1");
        assert_reply(ask(client, "RENAME t0:0 %b", filler(), (size_t)(1 + i * 3000)), "+OK");
        assert_reply(ask(client, "RENAME %b t0:0", filler(), (size_t)(1 + i * 3000)), "+OK");
    }
    assert_true(info_fraction(client, "decompression_seconds") == 0);
    assert_true(is_compressed(client, small, 0));
    assert_int_equal(batch_read(client, small), small.count);
}

TEST(any_range_can_be_read)
{
    static const int starts[] = {0, 1, 32 * KIB - 1, 32 * KIB, 100000, 1500 * KIB};
    struct client *client = start_with(large);

    for (int key = 0; key < (int)COUNT_OF(starts); key++) {
        for (int len = 1; len < 200000; len *= 50) {
            int start = starts[key], left = (int)large.size - start;

            assert_bulk(ask(client, "GETRANGE t0:%d %d %d", key, start, start + len - 1),
                        batch_value(large, key) + start, (size_t)(len < left ? len : left));
        }
    }
    expect(client, "COPY t0:1 copy", ":1");

    long long bits = ask_integer(client, "BITCOUNT t0:1");

    assert_int_equal(ask_integer(client, "BITCOUNT copy"), bits);
    assert_bulk(ask(client, "GET copy"), batch_value(large, 1), large.size);
}

TEST(large_values_are_sent_on_every_path_and_stay_compressed)
{
    struct client *client = start_with(large);
    const redisReply *reply = ask(client, "MGET t0:0 missing t0:1");

    assert_bulk(reply->element[0], batch_value(large, 0), large.size);
    assert_bulk(reply->element[2], batch_value(large, 1), large.size);
    expect(client, "MULTI", "+OK");
    expect(client, "GET t0:2", "+QUEUED");
    expect(client, "GETDEL t0:3", "+QUEUED");
    reply = ask(client, "EXEC");
    assert_bulk(reply->element[0], batch_value(large, 2), large.size);
    assert_bulk(reply->element[1], batch_value(large, 3), large.size);
    assert_bulk(ask(client, "EVAL %s 1 t0:4", "return redis.call('get', KEYS[1])"),
                batch_value(large, 4), large.size);

    struct wire *wire = wire_connect(&memcached);

    wire_say(wire, "get t0:5\r\n");
    wire_expect(wire, "VALUE t0:5 0 1536007\r\n");
    assert_true(strcmp(wire_line(wire), value_with_suffix(large, 5, "\r\n")) == 0);
    wire_expect(wire, "END\r\n");
    assert_true(is_compressed(client, large, 0) && is_compressed(client, large, 5));
    assert_peak_within(server, LIMIT);
}

TEST(a_reply_that_has_begun_survives_a_flush)
{
    struct client *client = start_with(large);
    struct wire *slow = wire_connect(server);
    char first;

    assert_int_equal(setsockopt(slow->fd, SOL_SOCKET, SO_RCVBUF, &(int){32 * KIB}, sizeof(int)), 0);
    wire_say(slow, "GET t0:0\r\n");
    assert_int_equal(recv(slow->fd, &first, 1, MSG_PEEK), 1);
    expect(client, "FLUSHALL", "+OK");
    wait_until(info_number(client, "compressed_values") == 0);

    struct bytes reply = wire_reply(slow);

    assert_true(reply.size > large.size);
    assert_memory_equal(reply.data + reply.size - 2 - large.size, batch_value(large, 0),
                        large.size);
    wait_until(info_number(client, "compression_dictionaries") == 0);
}

TEST(a_thousand_clients_read_large_values_at_once)
{
    struct batch batch = {.count = 20, .size = 300 * KIB};
    int count = connections_possible(1000 / slowdown());
    struct wire **wires = calloc((size_t)count, sizeof(struct wire *));
    char request[32];

    start_with(batch);
    for (int i = 0; i < count; i++) {
        wires[i] = wire_connect(server);
        snprintf(request, sizeof(request), "GET t0:%d\r\n", i % batch.count);
        wire_say(wires[i], request);
    }
    for (int i = 0; i < count; i++) {
        struct bytes reply = wire_reply(wires[i]);

        assert_true(reply.size > batch.size);
        assert_true(memcmp(reply.data + reply.size - 2 - batch.size,
                           batch_value(batch, i % batch.count), batch.size) == 0);
        wire_close(wires[i]);
    }
    free(wires);
    assert_peak_within(server, LIMIT);
}

static void edit_each_way(struct batch batch)
{
    struct client *client = start_with(batch);
    struct wire *wire = wire_connect(&memcached);

    assert_int_equal(ask_integer(client, "APPEND t0:0 end"), batch.size + 3);
    assert_bulk(ask(client, "GET t0:0"), value_with_suffix(batch, 0, "end"), batch.size + 3);
    assert_int_equal(ask_integer(client, "SETRANGE t0:1 0 ab"), batch.size);
    assert_bulk(ask(client, "GET t0:1"), memcpy(batch_value(batch, 1), "ab", 2), batch.size);
    expect(client, "SETBIT t0:2 7 0", ":1");
    assert_bulk(ask(client, "GET t0:2"), memcpy(batch_value(batch, 2), "z", 1), batch.size);
    expect(client, "MULTI", "+OK");
    expect(client, "BITFIELD t0:3 SET u8 0 65", "+QUEUED");
    expect(client, "EXEC", "[[:123]]");
    assert_bulk(ask(client, "GET t0:3"), memcpy(batch_value(batch, 3), "A", 1), batch.size);
    wire_say(wire, "append t0:4 0 0 3 noreply\r\nend\r\nappend t0:5 0 0 3\r\nend\r\n");
    wire_expect(wire, "STORED\r\n");
    for (int key = 4; key <= 5; key++)
        assert_bulk(ask(client, "GET t0:%d", key), value_with_suffix(batch, key, "end"),
                    batch.size + 3);
    server_stop(server);
}

TEST(values_can_be_edited)
{
    edit_each_way(small);
    edit_each_way(large);
}

TEST(appending_in_a_loop_expands_once)
{
    struct client *client = start_with(large);

    ask_integer(client, "APPEND t0:0 x");
    expect(client, "CONFIG RESETSTAT", "+OK");
    for (int i = 0; i < 2000; i++)
        ask_integer(client, "APPEND t0:0 %b", batch_value(small, i), (size_t)500);
    assert_true(info_fraction(client, "decompression_seconds") == 0);
}

TEST(hashes_can_be_read_and_edited)
{
    struct batch hashes = {.count = 20, .size = 40 * KIB, .are_hashes = true};
    struct client *client = start_with(hashes);

    expect(client, "HMGET t0:0 ttl none", "[1200, (nil)]");
    expect(client, "HSTRLEN t0:0 data", ":40960");
    expect(client, "HSET t0:1 ttl 1300", ":0");
    expect(client, "HINCRBY t0:2 ttl 9000", ":10200");
    expect(client, "HDEL t0:3 ttl", ":1");
    expect(client, "HSET t0:4 a 1 b 2 c 3 d 4 e 5 f 6 g 7 h 8", ":8");
    expect(client, "RPUSH list 5", ":1");
    expect(client, "SORT list BY nosort GET t0:*->ttl", "[1200]");
    expect(client, "COPY t0:6 copy", ":1");
    assert_bulk(ask(client, "HGET copy data"), batch_value(hashes, 6), hashes.size);
    assert_int_equal(batch_read(client, hashes), hashes.count);
    expect(client, "HGET t0:1 ttl", "1300");
    expect(client, "HKEYS t0:3", "[data]");
}

TEST(expanding_a_value_is_no_write)
{
    struct batch hot = {.count = 1, .size = small.size};
    struct client *client = start_with(small);

    expect(client, "WATCH t0:0", "+OK");
    wait_until(batch_read(client, hot) && !is_compressed(client, hot, 0));
    expect(client, "MULTI", "+OK");
    expect(client, "EXEC", "[]");
}
