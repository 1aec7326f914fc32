/* The memcached port: what a comparison with memcached cannot show. */
#include <arpa/inet.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "tests/integration/support/harness.h"
#include "tests/integration/support/remote_client.h"

#define BAD_FORMAT "CLIENT_ERROR bad command line format\r\n"
#define TOO_LARGE "SERVER_ERROR object too large for cache\r\n"
#define UNAUTHENTICATED "CLIENT_ERROR unauthenticated\r\n"
#define BYTES(text) ((struct bytes){text, sizeof(text) - 1})
#define NONE BYTES("")

enum {
    GET = 0x00,
    SET = 0x01,
    FLUSH = 0x08,
    NOOP = 0x0a,
    SETQ = 0x11,
    SASL_LIST = 0x20,
    SASL_AUTH = 0x21
};
enum { OK, NOT_FOUND, VALUE_TOO_LARGE = 3, INVALID, AUTH_ERROR = 0x20, UNKNOWN = 0x81 };

struct cache {
    struct server *server;
    struct server listener; /* only its port */
};

static struct cache start(const char *flags)
{
    int port = server_spare_port();

    return (struct cache){server_start("--memcached-port %d %s", port, flags), {.port = port}};
}

static void expect_response(struct wire *wire, const char *request, const char *expected)
{
    wire_say(wire, request);
    wire_expect(wire, expected);
}

static const char *first_line(struct wire *wire, const char *request)
{
    wire_say(wire, request);
    return wire_line(wire);
}

PRINTF_LIKE(1, 2) static const char *format(const char *pattern, ...)
{
    static char text[1024];
    va_list args;

    va_start(args, pattern);
    vsnprintf(text, sizeof(text), pattern, args);
    va_end(args);
    return text;
}

static unsigned long long cas_of(struct wire *wire, const char *key)
{
    const char *line = first_line(wire, format("mg %s c\r\n", key));

    assert_memory_equal(line, "HD c", 4);
    return strtoull(line + 4, NULL, 10);
}

static struct bytes filler(size_t size)
{
    static char bytes[2 * MIB];

    return (struct bytes){memset(bytes, 'x', size), size};
}

static void send_around(struct wire *wire, const char *before, size_t size, const char *after)
{
    wire_say(wire, before);
    wire_send(wire, filler(size).data, size);
    wire_say(wire, after);
}

static char packet_body[256];

/* Sends a binary request, and returns the status of its reply. Its extras are zeros. */
static int exchange(struct wire *wire, int opcode, size_t extras, const char *key,
                    struct bytes value)
{
    uint32_t header[6] = {htonl(0x80U << 24 | opcode << 16 | (uint32_t)strlen(key)),
                          htonl((uint32_t)extras << 24),
                          htonl((uint32_t)(extras + strlen(key) + value.size)), 0xfeedface};

    wire_send(wire, header, sizeof(header));
    wire_send(wire, (char[20]){0}, extras);
    wire_say(wire, key);
    wire_send(wire, value.data, value.size);
    assert_int_equal(fread(header, sizeof(header), 1, wire->input), 1);
    assert_int_equal(header[3], 0xfeedface);

    size_t size = ntohl(header[2]);

    assert_in_range(size, 0, sizeof(packet_body) - 1);
    assert_int_equal(fread(packet_body, 1, size, wire->input), size);
    packet_body[size] = '\0';
    return (uint16_t)ntohl(header[1]);
}

TEST(keys_are_shared_with_database_0)
{
    struct cache cache = start("");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    expect_response(wire, "set a 4294967295 1000 2\r\n41\r\n", "STORED\r\n");
    expect(client, "INCR a", ":42");
    assert_in_range(ask_integer(client, "TTL a"), 900, 1000);
    expect(client, "SET b two", "+OK");
    expect_response(wire, "get a c b\r\n",
                    "VALUE a 4294967295 2\r\n42\r\nVALUE b 0 3\r\ntwo\r\nEND\r\n");
    expect(client, "SELECT 1", "+OK");
    expect(client, "SET c three", "+OK");
    expect_response(wire, "flush_all\r\nget a b c\r\n", "OK\r\nEND\r\n");
    expect(client, "GET c", "three");
}

TEST(a_collection_reads_as_a_miss)
{
    struct cache cache = start("");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    expect(client, "HSET h field 1", ":1");
    expect_response(wire, "gats 1 h\r\nmg h N1 v\r\ntouch h 1\r\nincr h 1\r\nmd h I\r\n",
                    "END\r\nEN\r\nNOT_FOUND\r\nNOT_FOUND\r\nNF\r\n");
    expect_response(wire, "add h 0 0 1\r\nx\r\nappend h 0 0 1\r\nx\r\nma h N0\r\n",
                    "NOT_STORED\r\nNOT_STORED\r\nNS\r\n");
    expect(client, "HGET h field", "1");
    expect_response(wire, "set h 0 0 1\r\nx\r\n", "STORED\r\n");
    expect(client, "GET h", "x");
}

TEST(an_expiry_is_seconds_or_a_date_or_at_once)
{
    struct cache cache = start("");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    expect_response(wire, "set a 0 2592000 1\r\nx\r\n", "STORED\r\n");
    assert_in_range(ask_integer(client, "TTL a"), 2591000, 2592000);
    expect_response(wire, "touch a 4000000000\r\n", "TOUCHED\r\n");
    expect(client, "EXPIRETIME a", ":4000000000");
    expect_response(wire, "gat -1 a\r\nget a\r\n", "VALUE a 0 1\r\nx\r\nEND\r\nEND\r\n");
    expect_response(wire, "set a 0 2592001 1\r\nx\r\nget a\r\n", "STORED\r\nEND\r\n");
}

TEST(a_write_through_resp_invalidates_a_cas_number)
{
    static const char *const writes[] = {"SET k 1",        "APPEND k 1",      "INCR k",
                                         "SETRANGE k 0 2", "INCRBYFLOAT k 1", "SET k 1 KEEPTTL",
                                         "MSET k 1",       "GETSET k 1"};
    struct cache cache = start("");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        expect_response(wire, "set k 0 0 1\r\n1\r\n", "STORED\r\n");

        unsigned long long cas = cas_of(wire, "k");

        expect(client, "GET k", "1");
        assert_int_equal(cas_of(wire, "k"), cas);
        assert_int_not_equal(ask(client, writes[i])->type, REDIS_REPLY_ERROR);
        expect_response(wire, format("cas k 0 0 1 %llu\r\nx\r\n", cas), "EXISTS\r\n");
        expect_response(wire, "cas k 0 0 1 0\r\nx\r\n", "EXISTS\r\n");
        assert_true(cas_of(wire, "k") > cas);
        expect_response(wire, format("cas k 0 0 1 %llu\r\nx\r\n", cas_of(wire, "k")), "STORED\r\n");
    }
}

TEST(flags_survive_a_restart_and_cas_numbers_do_not_repeat)
{
    const char *folder = temporary_folder();
    struct cache cache = start(format("--snapshot-file %s/snapshot", folder));
    struct wire *wire = wire_connect(&cache.listener);

    expect_response(wire, "set k 77 0 1\r\nx\r\n", "STORED\r\n");

    unsigned long long cas = cas_of(wire, "k");

    server_stop(cache.server);
    cache = start(format("--snapshot-file %s/snapshot", folder));
    wire = wire_connect(&cache.listener);
    expect_response(wire, "get k\r\n", "VALUE k 77 1\r\nx\r\nEND\r\n");
    assert_true(cas_of(wire, "k") > cas);

    expect_response(wire, "flush_all 1000\r\n", "OK\r\n");
    server_stop(cache.server);
    cache = start(format("--snapshot-file %s/snapshot", folder));
    expect_response(wire_connect(&cache.listener), "get k\r\n", "END\r\n");
}

TEST(stale_values_and_placeholders_are_misses_after_a_restart)
{
    const char *folder = temporary_folder();
    struct cache cache = start(format("--snapshot-file %s/snapshot", folder));
    struct wire *wire = wire_connect(&cache.listener);

    expect_response(wire, "ms stale 3\r\nold\r\nmd stale I\r\n", "HD\r\nHD\r\n");
    expect_response(wire, "mg placeholder N100\r\n", "HD W\r\n");
    expect_response(wire, "ms early 1 T100\r\nx\r\nmg early R200\r\n", "HD\r\nHD W\r\n");
    expect_response(wire, "ms empty 0\r\n\r\n", "HD\r\n");
    server_stop(cache.server);
    cache = start(format("--snapshot-file %s/snapshot", folder));
    wire = wire_connect(&cache.listener);
    expect_response(wire, "mg stale v\r\nmg placeholder v\r\n", "EN\r\nEN\r\n");
    expect_response(wire, "mg early R200\r\nmg empty s\r\n", "HD W\r\nHD s0\r\n");
}

static void assert_one_wins(struct wire **wires, size_t count, const char *request)
{
    size_t winners = 0, losers = 0;

    for (size_t i = 0; i < count; i++)
        wire_say(wires[i], request);
    for (size_t i = 0; i < count; i++) {
        const char *line = wire_line(wires[i]);

        winners += strstr(line, " W") != NULL;
        losers += strstr(line, " Z") != NULL;
    }
    assert_int_equal(winners, 1);
    assert_int_equal(losers, count - 1);
}

TEST(exactly_one_client_wins_the_right_to_refill)
{
    struct cache cache = start("--threads 4");
    struct wire *wires[16];

    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wires[i] = wire_connect(&cache.listener);
    for (int round = 0; round < 20; round++) {
        assert_one_wins(wires, COUNT_OF(wires), "mg hot N1000\r\n");
        expect_response(wires[0], "ms hot 1 T1000\r\nx\r\nmg hot R10\r\n", "HD\r\nHD\r\n");
        assert_one_wins(wires, COUNT_OF(wires), "mg hot c R2000\r\n");

        unsigned long long cas = cas_of(wires[0], "hot");

        expect_response(wires[1], "md hot I\r\n", "HD\r\n");
        assert_one_wins(wires, COUNT_OF(wires), "mg hot\r\n");
        expect_response(wires[2], format("ms hot 1 C%llu I\r\ny\r\nmg hot v\r\n", cas),
                        "HD\r\nVA 1 Z X\r\ny\r\n");
        expect_response(wires[3], "md hot\r\n", "HD\r\n");
    }
}

TEST(a_delayed_flush_comes_when_it_is_due)
{
    struct cache cache = start("");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    expect_response(wire, "set k 0 0 1\r\nx\r\nflush_all 1000\r\n", "STORED\r\nOK\r\n");
    expect(client, "GET k", "x");
    expect_response(wire, "flush_all 1\r\n", "OK\r\n");
    wait_until(ask_integer(client, "DBSIZE") == 0);
    expect_response(wire, "set k 0 0 1\r\ny\r\nmg k v\r\n", "STORED\r\nVA 1\r\ny\r\n");
}

static long long server_seconds(struct client *client)
{
    return strtoll(ask(client, "TIME")->element[0]->str, NULL, 10);
}

TEST(a_delayed_flush_gets_its_turn_between_scripts_that_overlap)
{
    enum { BUSY = 3, SCRIPTS = 50 };
    static const char script[] =
        "local function now() local t = redis.call('TIME') return t[1] * 1e3 + t[2] / 1e3 end "
        "local start = now() while now() - start < tonumber(ARGV[1]) do end";
    struct cache cache = start("--threads 4 --shards 32");
    struct wire *wire = wire_connect(&cache.listener);
    struct client *observer = client_connect(cache.server);

    expect_response(wire, "set k 0 0 1\r\nx\r\nflush_all 1\r\n", "STORED\r\nOK\r\n");
    for (int i = 0; i < BUSY; i++) {
        struct client *busy = client_connect(cache.server);

        for (int sent = 0; sent < SCRIPTS; sent++)
            enqueue(busy, "EVAL %s 1 s%d %d", script, i, 150 + 17 * i);
        client_flush(busy);
    }
    wait_until(ask_integer(observer, "EXISTS k") == 0);
    assert_in_range(strtol(info_text(observer, "cmdstat_eval") + strlen("calls="), NULL, 10), 1,
                    BUSY * SCRIPTS / 2);
}

TEST(a_delayed_flush_does_not_hold_up_its_worker_during_a_long_script)
{
    struct cache cache = start("--threads 2 --loglevel notice --busy-reply-threshold 600000");
    struct client *first = client_connect(cache.server), *second = client_connect(cache.server);

    expect_response(wire_connect(&cache.listener), "set k 0 0 1\r\nx\r\nflush_all 1\r\n",
                    "STORED\r\nOK\r\n");

    long long due = server_seconds(first) + 1;

    enqueue(second, "EVAL %s 1 k", "redis.log(redis.LOG_NOTICE, 'under way') while 1 do end");
    client_flush(second);
    wait_until(strstr(server_log(cache.server), "under way") && server_seconds(first) > due);
    expect(first, "PING", "+PONG");
    server_forget(cache.server);
}

TEST(bad_text_gets_one_error_and_stays_in_sync)
{
    struct cache cache = start("--max-value-size 1mb");
    struct wire *wire = wire_connect(&cache.listener);

    expect_response(wire, "set k 0 0 1\r\nx\r\nset big 0 0 1\r\nx\r\n", "STORED\r\nSTORED\r\n");
    expect_response(wire, "nonsense\r\n\r\nget\r\nset k\r\n",
                    "ERROR\r\nERROR\r\nERROR\r\nERROR\r\n");
    expect_response(wire, "set k 0 0 -1\r\n", BAD_FORMAT);
    expect_response(wire, "set k 4294967296 0 1\r\ny\r\n", BAD_FORMAT);
    expect_response(wire, "set k 0 0 1\r\nabc", "CLIENT_ERROR bad data chunk\r\n");
    expect_response(wire, "ms k 1 !\r\ny\r\n", "CLIENT_ERROR invalid flag\r\n");
    send_around(wire, "set ", 251, " 0 0 9\r\nflush_all\r\n");
    send_around(wire, "get k ", 251, " k\r\n");
    send_around(wire, "get ", 100000, " k\r\n");
    send_around(wire, "delete ", 100000, "\r\n");
    wire_expect(wire, BAD_FORMAT BAD_FORMAT BAD_FORMAT "CLIENT_ERROR line too long\r\n");

    send_around(wire, "set big 0 0 1048577\r\n", MIB + 1, "\r\n");
    wire_expect(wire, TOO_LARGE);
    send_around(wire, "set big 0 0 1048577 noreply\r\n", MIB + 1, "\r\n");
    send_around(wire, "ms big 1048577 q\r\n", MIB + 1, "\r\n");
    expect_response(wire, "get big k\r\n", TOO_LARGE "VALUE k 0 1\r\nx\r\nEND\r\n");
}

TEST(a_refused_request_is_not_answered_before_its_last_byte)
{
    const struct bytes heads[] = {
        BYTES("set k 0 0 2046\r\n"),
        BYTES("ms k 2046\r\n"),
        BYTES("set k bad 0 2046\r\n"),
        BYTES("\x80\x0e\0\1\0\0\0\0\0\0\x08\1opaq\0\0\0\0\0\0\0\0k"),
        BYTES("\x80\x77\0\0\0\0\0\0\0\0\x08\0opaq\0\0\0\0\0\0\0\0"),
    };
    struct cache cache = start("--max-value-size 1kb");

    for (size_t i = 0; i < 2 * COUNT_OF(heads); i++) {
        struct wire *wire = wire_connect(&cache.listener);
        bool is_whole = i % 2;

        wire_send(wire, heads[i / 2].data, heads[i / 2].size);
        wire_send(wire, filler(2048).data, 2047 + is_whole);
        wire_finish(wire);
        assert_int_equal(fgetc(wire->input) != EOF, is_whole);
    }
}

TEST(bad_packets_get_one_error_and_stay_in_sync)
{
    struct cache cache = start("--max-value-size 1mb");
    struct wire *wire = wire_connect(&cache.listener);

    assert_int_equal(exchange(wire, 0x77, 4, "k", BYTES("x")), UNKNOWN);
    assert_int_equal(exchange(wire, SET, 4, "k", BYTES("x")), INVALID);
    assert_int_equal(exchange(wire, GET, 0, "", NONE), INVALID);
    assert_int_equal(exchange(wire, GET, 0, format("%251d", 0), NONE), INVALID);
    assert_int_equal(exchange(wire, SET, 8, "k", filler(MIB)), OK);
    assert_int_equal(exchange(wire, SET, 8, "k", filler(MIB + 1)), VALUE_TOO_LARGE);
    assert_int_equal(exchange(wire, GET, 0, "k", NONE), NOT_FOUND);
    wire_say(wire, "this is not a binary header");
    wire_expect_closed(wire);
}

TEST(a_list_of_keys_may_be_longer_than_any_buffer)
{
    enum { HITS = 1000 };
    struct cache cache = start("--maxmemory-clients 128kb");
    struct wire *wire = wire_connect(&cache.listener);

    expect_response(wire, "set k 0 0 1\r\nx\r\n", "STORED\r\n");
    wire_say(wire, "get");
    for (int i = 0; i < HITS; i++)
        wire_say(wire, format(" %0200d %0200d k", i, i));
    wire_say(wire, "\r\n");
    for (int i = 0; i < HITS; i++)
        wire_expect(wire, "VALUE k 0 1\r\nx\r\n");
    wire_expect(wire, "END\r\n");
}

/* Such a value is received straight into pages, and no byte of its request follows it. */
TEST(a_binary_value_of_whole_pages_keeps_its_connection)
{
    enum { SIZE = 256 * KIB, HEADER = 24, EXTRAS = 8 };
    static char value_and_noop[SIZE + HEADER];
    char head[HEADER + EXTRAS + 1] = {(char)0x80, SETQ, [3] = 1, EXTRAS, [HEADER + EXTRAS] = 'k'};
    struct cache cache = start("--maxmemory 64mb");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    memcpy(head + 8, &(uint32_t){htonl(EXTRAS + 1 + SIZE)}, sizeof(uint32_t));
    memcpy(value_and_noop + SIZE, (unsigned char[]){0x80, NOOP}, 2);
    wire_send(wire, head, sizeof(head));
    wait_until(info_number(client, "mem_clients_normal") > 0);
    wire_send(wire, value_and_noop, sizeof(value_and_noop));
    assert_int_equal(fread(head, HEADER, 1, wire->input), 1);
    assert_int_equal(exchange(wire, GET, 0, "none", NONE), NOT_FOUND);
    assert_int_equal(ask_integer(client, "STRLEN k"), SIZE);
}

TEST(large_replies_wait_their_turn_and_one_too_large_ends_its_list)
{
    enum { SIZE = 100000, COPIES = 50 };
    static char value[SIZE];
    struct cache cache = start("");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    send_around(wire, "set k 0 0 99998\r\n", SIZE - 2, "\r\n");
    expect_response(wire, "prepend k 0 0 1\r\n<\r\nappend k 0 0 1\r\n>\r\n",
                    "STORED\r\nSTORED\r\nSTORED\r\n");
    expect(client, "SETRANGE huge 1000000 x", ":1000001");
    expect(client, "CONFIG SET maxmemory-clients 256kb", "+OK");
    wire_say(wire, "gat 1000");
    for (int i = 0; i < COPIES; i++)
        wire_say(wire, " k");
    wire_say(wire, " huge k k\r\nmn\r\n");
    for (int i = 0; i < COPIES; i++) {
        wire_expect(wire, "VALUE k 0 100000\r\n");
        assert_int_equal(fread(value, SIZE, 1, wire->input), 1);
        assert_true(value[0] == '<' && value[SIZE - 1] == '>');
        wire_expect(wire, "\r\n");
    }
    wire_expect(wire, "SERVER_ERROR out of memory writing get response\r\nMN\r\n");
    expect(client, "TTL huge", ":-1");
}

TEST(text_needs_the_password)
{
    struct cache cache = start("--requirepass 'open sesame'");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    expect(client, "SET k v", "-NOAUTH Authentication required.");
    assert_reply(ask(client, "AUTH %s", "open sesame"), "+OK");
    expect(client, "SET k v", "+OK");
    for (const char *const *request =
             (const char *const[]){"get k k", "gat 1 k", "mg k v", "ms k 1\r\nx", "md k", "ma k",
                                   "add j 0 0 1\r\nx", "delete k", "incr k 1", "touch k 1", "stats",
                                   "lru_crawler metadump all", "stats cachedump 1 0", "flush_all",
                                   NULL};
         *request; request++)
        expect_response(wire, format("%s\r\n", *request), UNAUTHENTICATED);
    send_around(wire, "set k 0 0 2000000\r\n", 2000000, "\r\n");
    wire_expect(wire, UNAUTHENTICATED);
    expect_response(wire, "set k 0 0 1\r\nx\r\n",
                    "CLIENT_ERROR bad authentication token format\r\n");
    expect_response(wire, "set k 0 0 7\r\nme open\r\nget k\r\n",
                    "CLIENT_ERROR authentication failure\r\n" UNAUTHENTICATED);
    expect_response(wire, "set k 0 0 14\r\nme open sesame\r\nget k\r\n",
                    "STORED\r\nVALUE k 0 1\r\nv\r\nEND\r\n");
}

TEST(binary_needs_the_password)
{
    struct cache cache = start("--requirepass secret");
    struct wire *wire = wire_connect(&cache.listener);

    assert_int_equal(exchange(wire, SET, 8, "k", BYTES("v")), AUTH_ERROR);
    assert_int_equal(exchange(wire, SET, 8, "k", filler(MIB)), AUTH_ERROR);
    assert_int_equal(exchange(wire, FLUSH, 0, "", NONE), AUTH_ERROR);
    assert_int_equal(exchange(wire, SASL_LIST, 0, "", NONE), OK);
    assert_string_equal(packet_body, "PLAIN");
    assert_int_equal(exchange(wire, SASL_AUTH, 0, "PLAIN", BYTES("\0me\0secre")), AUTH_ERROR);
    assert_int_equal(exchange(wire, SASL_AUTH, 0, "PLAIN", BYTES("secret")), AUTH_ERROR);
    assert_int_equal(exchange(wire, SASL_AUTH, 0, "OTHER", BYTES("\0me\0secret")), AUTH_ERROR);
    assert_int_equal(exchange(wire, GET, 0, "k", NONE), AUTH_ERROR);
    assert_int_equal(exchange(wire, SASL_AUTH, 0, "PLAIN", BYTES("\0me\0secret")), OK);
    assert_int_equal(exchange(wire, GET, 0, "k", NONE), NOT_FOUND);
}

TEST(the_port_obeys_protected_mode)
{
    struct cache cache = start("--bind 127.0.0.1");
    struct client *client = client_connect(cache.server);

    assert_contains(ask_as_remote_client(cache.listener.port, "get k\r\n"), "SERVER_ERROR DENIED");
    expect(client, "CONFIG SET protected-mode no", "+OK");
    assert_string_equal(ask_as_remote_client(cache.listener.port, "get k\r\n"), "END\r\n");
    expect(client, "CONFIG SET protected-mode yes requirepass secret", "+OK");
    assert_string_equal(ask_as_remote_client(cache.listener.port, "get k\r\n"), UNAUTHENTICATED);
}

TEST(a_browser_cannot_send_commands)
{
    struct cache cache = start("");
    struct wire *wire = wire_connect(&cache.listener);

    wire_say(wire, "POST / HTTP/1.1\r\nHost: localhost\r\n\r\nset planted 0 0 1\r\nx\r\n");
    wire_expect_closed(wire);
    expect(client_connect(cache.server), "EXISTS planted", ":0");
}

TEST(the_short_flags_work)
{
    struct server listener = {.port = server_spare_port()};
    struct server *server = server_start(
        "-p %d -l 127.0.0.1 -m48 -t 3 -c 50 -I 2m -U 0 -d -P /none -vv", listener.port);
    struct client *client = client_connect(server);

    expect_response(wire_connect(&listener), "stats settings\r\n",
                    format("STAT maxbytes 50331648\r\nSTAT maxconns 50\r\nSTAT tcpport %d\r\n"
                           "STAT udpport 0\r\nSTAT evictions on\r\nSTAT num_threads 3\r\n"
                           "STAT cas_enabled yes\r\nSTAT item_size_max 2097152\r\nEND\r\n",
                           listener.port));
    expect(client, "CONFIG GET loglevel", "[loglevel, debug]");
    assert_contains(run_shell("%s -U 1 --check-config", server_binary()).output, "UDP");
    assert_contains(run_shell("%s -l a:1 --check-config", server_binary()).output, "with -p");
    assert_contains(run_shell("%s --check-config -m", server_binary()).output, "needs a value");
}

TEST(with_p_alone_there_is_no_redis_port)
{
    struct process process;
    int port = server_spare_port();

    process_start(&process, format("exec %s -l 127.0.0.1 -p %d -m 32", server_binary(), port));
    wait_until(strstr(process_output(&process), "(memcached)"));
    kill(process.pid, SIGTERM);
    assert_int_equal(process_wait(&process), 0);
    assert_int_equal(count_occurrences(process_output(&process), "listening on"), 1);
    process_release(&process);
}

TEST(stats_reset_starts_the_counts_again)
{
    struct cache cache = start("");
    struct client *client = client_connect(cache.server);
    struct wire *wire = wire_connect(&cache.listener);

    expect_response(wire, "get k\r\n", "END\r\n");
    assert_int_equal(info_number(client, "keyspace_misses"), 1);
    expect_response(wire, "stats reset\r\n", "RESET\r\n");
    assert_int_equal(info_number(client, "keyspace_misses"), 0);
}
