/* Malformed or oversized requests, which must not affect other clients. */
#include <stdlib.h>
#include <string.h>

#include "tests/integration/support/harness.h"

static struct server *start(void)
{
    return server_start("--maxmemory 64mb --max-value-size 1mb");
}

static void expect_protocol_error(struct wire *wire, const char *reason)
{
    char error[128];

    snprintf(error, sizeof(error), "-ERR Protocol error: %s\r\n", reason);
    wire_expect(wire, error);
    wire_expect_closed(wire);
    wire_close(wire);
}

static void send_filler(struct wire *wire, char byte, size_t size)
{
    char *filler = memset(malloc(size), byte, size);

    wire_send(wire, filler, size);
    free(filler);
}

TEST(malformed_input_gets_an_error_and_a_close)
{
    static const struct {
        const char *input, *reason;
    } cases[] = {
        {"*x\r\n", "invalid multibulk length"},
        {"*\r\n", "invalid multibulk length"},
        {"*+1\r\n", "invalid multibulk length"},
        {"*01\r\n", "invalid multibulk length"},
        {"*1 \r\n", "invalid multibulk length"},
        {"*2147483648\r\n", "invalid multibulk length"},
        {"*99999999999999999999\r\n", "invalid multibulk length"},
        {"*1\r\nPING\r\n", "expected '$', got 'P'"},
        {"*1\r\n:1\r\n", "expected '$', got ':'"},
        {"*1\r\n*1\r\n", "expected '$', got '*'"},
        {"*1\r\n$x\r\n", "invalid bulk length"},
        {"*1\r\n$\r\n", "invalid bulk length"},
        {"*1\r\n$-1\r\n", "invalid bulk length"},
        {"*1\r\n$536870913\r\n", "invalid bulk length"},
        {"*1\r\n$9223372036854775807\r\n", "invalid bulk length"},
        {"*1\r\n$18446744073709551620\r\n", "invalid bulk length"},
        {"ECHO \"open\r\n", "unbalanced quotes in request"},
        {"ECHO 'open\r\n", "unbalanced quotes in request"},
        {"ECHO \"open\\\"\r\n", "unbalanced quotes in request"},
        {"ECHO \"closed\"early\r\n", "unbalanced quotes in request"},
    };
    struct server *server = start();
    struct client *bystander = client_connect(server);

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct wire *wire = wire_connect(server);
        char input[128];

        snprintf(input, sizeof(input), "SET before 1\r\n%sSET after 1\r\n", cases[i].input);
        wire_say(wire, input);
        wire_expect(wire, "+OK\r\n");
        expect_protocol_error(wire, cases[i].reason);
        expect(bystander, "MGET before after", "[1, (nil)]");
    }
}

TEST(a_line_cannot_grow_without_end)
{
    static const struct {
        const char *start, *reason;
    } cases[] = {
        {"ECHO ", "too big inline request"},
        {"*", "too big mbulk count string"},
        {"*1\r\n$", "too big bulk count string"},
    };
    struct server *server = start();

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct wire *wire = wire_connect(server);

        wire_say(wire, cases[i].start);
        send_filler(wire, '1', 64 * KIB);
        expect_protocol_error(wire, cases[i].reason);
    }
}

TEST(an_oversized_value_is_refused_once_it_is_skipped)
{
    struct server *server = start();
    struct wire *wire = wire_connect(server), *unfinished = wire_connect(server);
    struct wire *both[] = {wire, unfinished};

    for (size_t i = 0; i < COUNT_OF(both); i++) {
        wire_say(both[i], "SET key old\r\n*5\r\n$3\r\nSET\r\n$3\r\nkey\r\n$1048577\r\n");
        wire_expect(both[i], "+OK\r\n");
        send_filler(both[i], '*', MIB + 1);
        wire_say(both[i], "\r\n$2\r\nEX\r\n$3\r\n100\r");
    }
    wire_finish(unfinished);
    wire_expect_closed(unfinished);

    wire_say(wire, "\nGET key\r\nTTL key\r\n");
    const char *error = wire_reply(wire).data;
    assert_memory_equal(error, "-ERR ", 5);
    assert_contains(error, "max-value-size");
    wire_expect(wire, "$3\r\nold\r\n:-1\r\n");
}

TEST(a_request_with_two_oversized_values_gets_one_error)
{
    struct client *client = client_connect(start());
    size_t size = MIB + 1;
    char *value = calloc(1, size);

    assert_error(ask(client, "MSET a 1 b %b c %b", value, size, value, size), "max-value-size");
    expect(client, "DBSIZE", ":0");
    assert_reply(ask(client, "SET a %b", value, size - 1), "+OK");
    free(value);
}

TEST(a_declared_length_reserves_no_memory)
{
    enum { CONNECTIONS = 50 };

    if (server_is_sanitized())
        skip();

    struct server *server = start();
    struct client *bystander = client_connect(server);
    long long before = process_status_field(&server->process, "VmHWM");

    fill_keys(bystander, "key", 0, 100, 100);
    for (int i = 0; i < CONNECTIONS; i++) {
        struct wire *many = wire_connect(server), *large = wire_connect(server);

        wire_say(many, "*2147483647\r\n$4\r\nMGET\r\n");
        wire_say(large, "PING\r\n*2\r\n$4\r\nECHO\r\n$536870912\r\n");
        wire_expect(large, "+PONG\r\n");
    }
    expect(bystander, "DBSIZE", ":100");
    assert_in_range(process_status_field(&server->process, "VmHWM"), 0, before + 8 * MIB);
}

TEST(damaged_requests_leave_other_clients_alone)
{
    static const char intact[] =
        "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$5\r\nvalue\r\nECHO \"a\\x41\" 'b'\r\n"
        "*3\r\n$4\r\nMGET\r\n$1\r\nk\r\n$10\r\n0123456789\r\n";
    static const char damage[] = "*$\r\n\"'\\-09 \xff"; /* and its NUL */
    struct server *server = start();
    struct client *bystander = client_connect(server);
    struct random random = random_seeded();

    expect(bystander, "SET witness safe", "+OK");
    for (int round = 0; round < 500; round++) {
        struct wire *wire = wire_connect(server);
        char input[sizeof(intact)];

        memcpy(input, intact, sizeof(intact));
        for (int i = 0; i < 3; i++)
            input[random_below(&random, sizeof(input))] =
                damage[random_below(&random, sizeof(damage))];
        wire_send(wire, input, sizeof(input));
        expect(bystander, "GET witness", "safe");
        wire_close(wire);
    }
    wait_until(info_number(bystander, "connected_clients") == 1);
}
