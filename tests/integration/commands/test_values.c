/* Keys and values at each size where the storage format or the I/O path changes. */
#include <string.h>

#include "tests/integration/support/harness.h"

enum { MAX_VALUE_SIZE = 3 * MIB + 1, MAX_KEY_SIZE = 64 * KIB };

static const size_t sizes[] = {
    0,     1,     255,   256,   1000,  1023,  1024,  1025, 4096,           16375,
    16383, 16384, 16385, 17409, 32768, 65535, 65537, MIB,  MAX_VALUE_SIZE,
};

/* Random, so that a piece in the wrong place cannot pass for the right one. */
static char bytes[MAX_VALUE_SIZE];

static struct client *start(void)
{
    struct random random = random_seeded();

    random_fill(&random, bytes, sizeof(bytes));
    return client_connect(server_start("--maxmemory 128mb"));
}

TEST(values_of_every_size_are_kept_side_by_side)
{
    struct client *client = start();

    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        assert_reply(ask(client, "SET key%lu %b", i, bytes, sizes[i]), "+OK");
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        assert_bulk(ask(client, "GET key%lu", i), bytes, sizes[i]);
        assert_int_equal(ask_integer(client, "STRLEN key%lu", i), sizes[i]);
        assert_in_range(ask_integer(client, "MEMORY USAGE key%lu", i), sizes[i] + 1, sizes[i] + 64);
        assert_bulk(ask(client, "GETDEL key%lu", i), bytes, sizes[i]);
    }
    expect(client, "DBSIZE", ":0");
}

TEST(a_value_is_replaced_by_one_of_any_other_size)
{
    struct client *client = start();
    size_t old_size = 0;

    assert_reply(ask(client, "SET key %s", ""), "+OK");
    for (size_t i = 1; i <= COUNT_OF(sizes); i++) {
        size_t size = sizes[i * 7 % COUNT_OF(sizes)];

        assert_bulk(ask(client, "SET key %b GET", bytes, size), bytes, old_size);
        old_size = size;
    }
}

TEST(append_grows_a_value_through_every_size)
{
    struct client *client = start();

    for (size_t i = 1; i < COUNT_OF(sizes); i++) {
        size_t had = sizes[i - 1];

        assert_int_equal(ask_integer(client, "APPEND key %b", bytes + had, sizes[i] - had),
                         sizes[i]);
        assert_bulk(ask(client, "GET key"), bytes, sizes[i]);
    }
}

TEST(many_small_appends_add_up)
{
    enum { PIECE = 37, PIECES = 1500 };
    struct client *client = start();

    for (int i = 0; i < PIECES; i++)
        enqueue(client, "APPEND key %b", bytes + i * PIECE, (size_t)PIECE);
    for (int i = 1; i <= PIECES; i++)
        assert_int_equal(next_reply(client)->integer, i * PIECE);
    assert_bulk(ask(client, "GET key"), bytes, PIECES * PIECE);
}

TEST(ranges_are_read_and_written_across_every_boundary)
{
    enum { MARGIN = 5 };
    static char model[MAX_VALUE_SIZE + MARGIN];
    struct client *client = start();

    /* Each write lands past the end, and the gap before it must read as zeros. */
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        size_t first = sizes[i] > MARGIN ? sizes[i] - MARGIN : 0, end = sizes[i] + MARGIN;

        memcpy(model + first, bytes + i, end - first);
        assert_int_equal(ask_integer(client, "SETRANGE key %lu %b", first, bytes + i, end - first),
                         end);
        assert_bulk(ask(client, "GET key"), model, end);
    }
    for (size_t i = 1; i < COUNT_OF(sizes); i++) {
        size_t first = sizes[i - 1] / 2, size = sizes[i] - first;

        memcpy(model + first, bytes + i, size);
        assert_int_equal(ask_integer(client, "SETRANGE key %lu %b", first, bytes + i, size),
                         sizeof(model));
        assert_bulk(ask(client, "GETRANGE key %lu %lu", first, sizes[i]), model + first, size + 1);
    }
    assert_bulk(ask(client, "GETRANGE key 0 -1"), model, sizeof(model));
}

TEST(a_value_survives_new_names_and_deadlines)
{
    const char *long_name = "a-name-long-enough-to-change-the-size-of-the-entry-that-holds-it";
    struct client *client = start();

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        assert_reply(ask(client, "SET key %b", bytes, sizes[i]), "+OK");
        expect(client, "PEXPIREAT key 4102444800123", ":1");
        assert_reply(ask(client, "RENAME key %s", long_name), "+OK");
        assert_reply(ask(client, "PEXPIRETIME %s", long_name), ":4102444800123");
        assert_bulk(ask(client, "GETEX %s PERSIST", long_name), bytes, sizes[i]);
        assert_reply(ask(client, "RENAME %s k", long_name), "+OK");
        assert_bulk(ask(client, "GET k"), bytes, sizes[i]);
        expect(client, "TTL k", ":-1");
        expect(client, "DBSIZE", ":1");
    }
}

TEST(large_and_small_values_share_a_request_and_a_reply)
{
    struct client *client = start();

    assert_reply(
        ask(client, "MSET a %b b small c %b", bytes, (size_t)MIB, bytes + 1, (size_t)20000), "+OK");
    const redisReply *values = ask(client, "MGET c absent a b a");
    assert_int_equal(values->elements, 5);
    assert_bulk(values->element[0], bytes + 1, 20000);
    assert_reply(values->element[1], "(nil)");
    assert_bulk(values->element[2], bytes, MIB);
    assert_reply(values->element[3], "small");
    assert_bulk(values->element[4], bytes, MIB);
    assert_bulk(ask(client, "ECHO %b", bytes, (size_t)MIB), bytes, MIB);
}

TEST(keys_may_be_as_long_as_64_kib)
{
    static const size_t key_sizes[] = {255, 256, KIB, 16 * KIB - 1, 16 * KIB + 1, MAX_KEY_SIZE};
    struct client *client = start();

    for (size_t i = 0; i < COUNT_OF(key_sizes); i++) {
        size_t size = key_sizes[i];

        assert_reply(ask(client, "SET %b %b", bytes, size, bytes + 1, size), "+OK");
        assert_bulk(ask(client, "RANDOMKEY"), bytes, size);
        assert_int_equal(ask(client, "KEYS *")->elements, 1);
        assert_bulk(client->reply->element[0], bytes, size);

        bytes[size - 1] ^= 1;
        assert_reply(ask(client, "GET %b", bytes, size), "(nil)");
        bytes[size - 1] ^= 1;

        assert_reply(ask(client, "RENAME %b %b", bytes, size, bytes + 2, size), "+OK");
        assert_bulk(ask(client, "GETDEL %b", bytes + 2, size), bytes + 1, size);
    }
}

TEST(a_longer_key_is_refused)
{
    struct client *client = start();
    size_t size = MAX_KEY_SIZE + 1;

    expect(client, "SET short value", "+OK");
    assert_error(ask(client, "SET %b value", bytes, size), "key exceeds maximum");
    assert_error(ask(client, "MSET other 1 %b 2", bytes, size), "key exceeds maximum");
    assert_error(ask(client, "RENAME short %b", bytes, size), "key exceeds maximum");
    expect(client, "KEYS *", "[short]");
}

TEST(a_value_cannot_be_grown_past_max_value_size)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    /* The default is an eighth of maxmemory. */
    expect(client, "SETRANGE key 2097151 x", ":2097152");
    assert_error(ask(client, "APPEND key y"), "max-value-size");
    assert_error(ask(client, "SETRANGE key 2097151 yy"), "max-value-size");
    assert_error(ask(client, "SETRANGE key 9223372036854775807 y"), "string exceeds maximum");
    assert_error(ask(client, "SETRANGE other 536870912 y"), "string exceeds maximum");
    expect(client, "GETRANGE key 2097151 -1", "x");
    expect(client, "DBSIZE", ":1");
}
