/* Client-side caching: no client is left with a stale copy. */
#include <unistd.h>

#include "tests/integration/checks/memory_checks.h"

enum { KEYS = 300, READERS = 6, ROUNDS = 30, PIPELINE = 60, VALUE_SIZE = 32, FILLER_SIZE = 200000 };

#define INVALIDATE ">2\r\n$10\r\ninvalidate\r\n"

/* A client that keeps copies. It has sent GETs for `asked`, in this order. */
struct reader {
    struct wire *wire;
    char copies[KEYS][VALUE_SIZE]; /* the replies; empty if it has none */
    int asked[PIPELINE];
    bool opts_in;
};

static struct reader readers[READERS];

/* Applies invalidations, and returns the next reply that is none. */
static const char *next_answer(struct reader *reader)
{
    for (;;) {
        const char *reply = wire_reply(reader->wire).data, *key = strstr(reply, "\r\nkey");

        if (*reply != '>')
            return reply;
        if (!key)
            memset(reader->copies, 0, sizeof reader->copies);
        for (; key; key = strstr(key + 1, "\r\nkey"))
            reader->copies[strtol(key + strlen("\r\nkey"), NULL, 10)][0] = '\0';
    }
}

static void send_reads(struct reader *reader, struct random *random)
{
    for (int i = 0; i < PIPELINE; i++) {
        reader->asked[i] = (int)random_below(random, KEYS);
        dprintf(reader->wire->fd, "%sGET key%d\r\n",
                reader->opts_in ? "CLIENT CACHING YES\r\n" : "", reader->asked[i]);
    }
}

static void take_replies(struct reader *reader)
{
    for (int i = 0; i < PIPELINE; i++) {
        if (reader->opts_in)
            assert_string_equal(next_answer(reader), "+OK\r\n");

        const char *reply = next_answer(reader);

        snprintf(reader->copies[reader->asked[i]], VALUE_SIZE, "%s", reply);
    }
}

static void send_change(struct client *writer, struct wire *memcached, struct random *random)
{
    static int serial;
    int key = (int)random_below(random, KEYS), other = (int)random_below(random, KEYS);

    switch (random_below(random, 9)) {
    case 0:
        enqueue(writer, "SET key%d %d PX %d", key, ++serial, 1 + other % 20);
        break;
    case 1:
        enqueue(writer, "RENAME key%d key%d", key, other);
        break;
    case 2:
        enqueue(writer, "SET filler%d %b", ++serial, filler(), (size_t)FILLER_SIZE);
        break;
    case 3:
        enqueue(writer, "EVAL %s 0 key%d", "redis.call('incr', ARGV[1])", key);
        break;
    case 4:
        dprintf(memcached->fd, "set key%d 0 0 7 noreply\r\n%07d\r\n", key, ++serial);
        enqueue(writer, "DEL key%d", other);
        break;
    case 5:
        enqueue(writer, key ? "PING" : other % 2 ? "FLUSHALL" : "SWAPDB 0 1");
        break;
    default:
        enqueue(writer, "MSET key%d %d key%d %d", key, serial, other, serial + 1);
        serial += 2;
    }
}

/* Returns the number of copies. The server's values are read first: a key that changes after that
 * is invalidated before the answer to the PING, or its copy still equals what was read. */
static int check_copies(struct wire *truth)
{
    static char values[KEYS][VALUE_SIZE];
    int copies = 0;

    for (int key = 0; key < KEYS; key++)
        dprintf(truth->fd, "GET key%d\r\n", key);
    for (int key = 0; key < KEYS; key++)
        snprintf(values[key], VALUE_SIZE, "%s", wire_reply(truth).data);
    for (struct reader *reader = readers; reader < readers + READERS; reader++) {
        wire_say(reader->wire, "PING\r\n");
        assert_string_equal(next_answer(reader), "+PONG\r\n");
        for (int key = 0; key < KEYS; key++) {
            if (*reader->copies[key] && strcmp(reader->copies[key], values[key]) != 0)
                fail_test("reader %td has key%d as %s, but it is %s", reader - readers, key,
                          reader->copies[key], values[key]);
            copies += *reader->copies[key] != '\0';
        }
    }
    return copies;
}

static struct wire *connect_in_resp3(const struct server *server)
{
    struct wire *wire = wire_connect(server);

    wire_say(wire, "HELLO 3\r\n");
    wire_reply(wire);
    return wire;
}

static void check_no_copy_goes_stale(int max_keys)
{
    static const char *const modes[] = {"", "BCAST PREFIX key", "OPTIN"};
    int port = server_spare_port(), copies = 0;
    struct server *server = server_start("--maxmemory 16mb --threads 4 --memcached-port %d "
                                         "--tracking-table-max-keys %d",
                                         port, max_keys);
    struct client *writers[] = {client_connect(server), client_connect(server)};
    struct wire *truth = connect_in_resp3(server);
    struct wire *memcached = wire_connect(&(struct server){.port = port});
    struct random random = random_seeded();

    for (size_t i = 0; i < READERS; i++) {
        readers[i] = (struct reader){connect_in_resp3(server), .opts_in = i % 3 == 2};
        dprintf(readers[i].wire->fd, "CLIENT TRACKING ON %s\r\n", modes[i % 3]);
        wire_expect(readers[i].wire, "+OK\r\n");
    }
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < 2 * PIPELINE; i++)
            send_change(writers[i % 2], memcached, &random);
        for (size_t i = 0; i < READERS; i++) {
            assert_int_equal(redisBufferWrite(writers[i % 2]->context, &(int){0}), REDIS_OK);
            send_reads(&readers[i], &random);
        }
        for (int i = 0; i < 2 * PIPELINE; i++)
            next_reply(writers[i % 2]);
        for (size_t i = 0; i < READERS; i++)
            take_replies(&readers[i]);
        wire_say(memcached, "mn\r\n");
        assert_non_null(fgets((char[8]){0}, 8, memcached->input));
        copies += check_copies(truth);
    }
    assert_true(copies > ROUNDS * PIPELINE);
    assert_true(info_number(writers[0], "evicted_keys") && info_number(writers[0], "expired_keys"));
    assert_in_range(info_number(writers[0], "tracking_total_keys"), 0, max_keys + 64);
}

TEST(no_copy_goes_stale)
{
    check_no_copy_goes_stale(1000);
}

TEST(no_copy_goes_stale_when_the_table_is_full)
{
    check_no_copy_goes_stale(64);
}

TEST(invalidations_can_be_redirected_to_a_resp2_subscriber)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *listener = client_connect(server), *writer = client_connect(server);
    struct wire *reader = connect_in_resp3(server);
    int id = (int)ask_integer(listener, "CLIENT ID");

    ask(listener, "SUBSCRIBE __redis__:invalidate");
    dprintf(reader->fd, "CLIENT TRACKING ON REDIRECT %d NOLOOP\r\nGET a\r\nGET b\r\nSET a 1\r\n",
            id);
    wire_expect(reader, "+OK\r\n_\r\n_\r\n+OK\r\n");
    expect(writer, "SET b 2", "+OK");
    expect(writer, "SET a 2", "+OK");
    assert_reply(next_reply(listener), "[message, __redis__:invalidate, [b]]");
    assert_reply(next_reply(listener), "[message, __redis__:invalidate, [a]]");

    long long clients = info_number(writer, "connected_clients");

    client_close(listener);
    wait_until(info_number(writer, "connected_clients") < clients);
    expect(writer, "FLUSHALL", "+OK");
    assert_contains(wire_reply(reader).data, "tracking-redir-broken");
}

TEST(tracked_keys_stay_within_notification_memory)
{
    struct server *server = server_start("--maxmemory 16mb --notification-memory 512kb");
    struct wire *wire = connect_in_resp3(server);
    int invalidated = 0;

    wire_say(wire, "CLIENT TRACKING ON\r\n");
    wire_expect(wire, "+OK\r\n");
    for (int key = 0; key < 20000; key++) {
        dprintf(wire->fd, "GET %0100d\r\n", key);
        while (*wire_reply(wire).data == '>')
            invalidated++;
    }
    assert_in_range(20000 - invalidated, 1000, 512 * KIB / 200);

    struct client *admin = client_connect(server);

    wire_close(wire);
    wait_until(info_number(admin, "tracking_total_keys") == 0);
}

/* INFO is pipelined after the flush, so that it runs before the background work. */
TEST(a_flush_leaves_the_tracked_keys_to_be_freed_later)
{
    struct server *server = server_start("--maxmemory 256mb");
    struct client *admin = client_connect(server);
    struct wire *wire = connect_in_resp3(server);

    wire_say(wire, "CLIENT TRACKING ON\r\n");
    wire_expect(wire, "+OK\r\n");

    long long before = info_number(admin, "mem_heap");

    wire_say(wire, "EVAL \"for i = 1, 50000 do redis.call('get', i) end\" 0\r\n");
    wire_expect(wire, "_\r\n");
    assert_int_equal(info_number(admin, "tracking_total_keys"), 50000);

    long long tracked = info_number(admin, "mem_heap") - before;

    wire_say(wire, "SWAPDB 0 1\r\nINFO memory\r\n");
    wire_expect(wire, "+OK\r\n" INVALIDATE "_\r\n");
    assert_true(strtoll(strstr(wire_reply(wire).data, "mem_heap:") + strlen("mem_heap:"), NULL,
                        10) > before + tracked / 2);
    assert_int_equal(info_number(admin, "tracking_total_keys"), 0);

    wire_say(wire, "GET 50000\r\n");
    wire_expect(wire, "_\r\n");
    wait_until(info_number(admin, "mem_heap") < before + tracked / 2);
    expect(admin, "MSET 49999 x 50000 x", "+OK");
    wire_say(wire, "PING\r\n");
    wire_expect(wire, INVALIDATE "*1\r\n$5\r\n50000\r\n+PONG\r\n");
}

TEST(bcast_sends_many_keys_in_one_invalidation)
{
    struct server *server = server_start("--maxmemory 16mb --threads 1");
    struct wire *wire = connect_in_resp3(server);

    wire_say(wire, "CLIENT TRACKING ON BCAST\r\nMSET a 1 b 2 c 3\r\n");
    wire_expect(wire, "+OK\r\n+OK\r\n" INVALIDATE "*3\r\n$1\r\na\r\n$1\r\nb\r\n$1\r\nc\r\n");
    wire_say(wire, "EVAL \"for i = 1, 500 do redis.call('set', i, 1) end\" 0\r\n");
    wire_expect(wire, "_\r\n");
    assert_contains(wire_reply(wire).data, INVALIDATE "*500\r\n$1\r\n1\r\n");
}

/* The client reads nothing while far more is invalidated than its socket and its limit hold. */
TEST(a_backlog_of_invalidations_becomes_a_null_and_other_messages_stay)
{
    enum { BATCHES = 100 };
    struct server *server = server_start("--maxmemory 16mb");
    struct client *writer = client_connect(server);
    struct wire *wire = connect_in_resp3(server);
    int published = 0;
    bool is_last_invalidated = false, has_null = false;

    wire_say(wire, "CLIENT TRACKING ON BCAST\r\nSUBSCRIBE news\r\n");
    wire_expect(wire, "+OK\r\n");
    wire_reply(wire);
    for (int i = 0; i < BATCHES; i++) {
        ask(writer, "EVAL %s 0", "for i = 1, 200 do redis.call('set', ('k'):rep(1000), i) end");
        assert_int_equal(ask_integer(writer, "PUBLISH news #%d", i), 1);
    }
    expect(writer, "SET last 1", "+OK");
    wire_say(wire, "PING\r\n");
    for (const char *push; *(push = wire_reply(wire).data) == '>';) {
        if (strchr(push, '#'))
            assert_int_equal(strtol(strchr(push, '#') + 1, NULL, 10), published++);
        has_null |= !strcmp(push, INVALIDATE "_\r\n");
        is_last_invalidated |= !strcmp(push, INVALIDATE "_\r\n") || strstr(push, "last");
    }
    assert_true(has_null && is_last_invalidated);
    assert_int_equal(published, BATCHES);
    expect(writer, "SET next 1", "+OK");
    wire_expect(wire, INVALIDATE "*1\r\n$4\r\nnext\r\n");
    assert_int_equal(info_number(writer, "mem_unsent_messages"), 0);
    assert_peak_within(server, 16 * MIB);
}

/* Each of these is answered with an error, and takes the CLIENT CACHING NO before it along. */
TEST(a_refused_request_ends_client_caching)
{
    static const struct {
        const char *requests;
        int replies;
    } refused[] = {
        {"GET\r\n", 1},
        {"NOSUCH key\r\n", 1},
        {"GET secret\r\n", 1},
        {"MGET large large large large large large large large\r\n", 1},
        {"MULTI\r\nEXEC now\r\n", 2},
    };
    static char large[FILLER_SIZE];
    struct server *server = server_start("--maxmemory 32mb --maxmemory-clients 1mb");
    struct client *writer = client_connect(server);
    struct wire *wire = connect_in_resp3(server);

    assert_reply(ask(writer, "SET large %b", large, sizeof large), "+OK");
    expect(writer, "ACL SETUSER default resetkeys ~key ~large", "+OK");
    wire_say(wire, "CLIENT TRACKING ON OPTOUT\r\n");
    wire_expect(wire, "+OK\r\n");
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        dprintf(wire->fd, "CLIENT CACHING NO\r\n%sGET key\r\n", refused[i].requests);
        for (int ok = 0; ok < refused[i].replies; ok++)
            wire_expect(wire, "+OK\r\n");
        assert_int_equal(*wire_reply(wire).data, '-');
        wire_reply(wire);
        expect(writer, "SET key new", "+OK");
        wire_say(wire, "PING\r\n");
        wire_expect(wire, INVALIDATE "*1\r\n$3\r\nkey\r\n");
        wire_expect(wire, "+PONG\r\n");
    }
}
