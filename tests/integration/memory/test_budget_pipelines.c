/* Clients that write much more than they read. */
#include <poll.h>
#include <sys/socket.h>

#include "tests/integration/checks/memory_checks.h"

TEST(a_client_that_does_not_read_is_paused_and_later_resumed)
{
    enum { LIMIT = 32 * MIB, READS = 400 };
    const size_t size = 256 * KIB;
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct client *client = client_connect(server);
    struct wire *slow_reader = wire_connect(server);
    struct keys data = keys_filling(LIMIT / 2, 1000, 0);

    write_keys(server, data);
    assert_reply(ask(client, "SET large %b", filler(), size), "+OK");
    for (int i = 0; i < READS; i++)
        wire_say(slow_reader, "GET large\r\n");
    wire_say(slow_reader, "SET finished yes\r\n");

    wait_until(info_number(client, "keyspace_hits") > 0);
    assert_int_equal(read_keys(client, data), data.count);
    expect(client, "EXISTS finished", ":0");
    assert_in_range(info_number(client, "mem_clients_normal"), 0, 2 * MIB);

    for (int i = 0; i < READS; i++)
        assert_memory_equal(wire_reply(slow_reader).data + strlen("$262144\r\n"), filler(), size);
    wire_expect(slow_reader, "+OK\r\n");
    assert_int_equal(info_number(client, "evicted_keys"), 0);
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_peak_within(server, LIMIT);
}

enum { ECHO_SIZE = 4000 };

/* ECHO's reply is as long as its request, so the socket fills in both directions. Returns false if
 * the server closes the connection. */
static bool send_echoes(struct wire *wire, int count)
{
    char request[ECHO_SIZE + 64];

    for (int i = 0; i < count; i++) {
        int size = snprintf(request, sizeof(request), "*2\r\n$4\r\nECHO\r\n$%d\r\n%-*d\r\n",
                            ECHO_SIZE, ECHO_SIZE, i);

        if (!wire_try_send(wire, request, size))
            return false;
    }
    return true;
}

TEST(a_pipeline_of_many_mib_written_before_any_read_gets_every_reply)
{
    enum { LIMIT = 256 * MIB, COUNT = 40 * MIB / ECHO_SIZE };
    struct server *server = server_start("--maxmemory %d", LIMIT);
    struct wire *wire = wire_connect(server);
    char reply[ECHO_SIZE + 64];

    assert_true(send_echoes(wire, COUNT));
    for (int i = 0; i < COUNT; i++) {
        snprintf(reply, sizeof(reply), "$%d\r\n%-*d\r\n", ECHO_SIZE, ECHO_SIZE, i);
        wire_expect(wire, reply);
    }
    assert_peak_within(server, LIMIT);
}

TEST(a_client_that_no_longer_needs_a_password_is_read_ahead_too)
{
    struct server *server = server_start("--maxmemory 256mb --requirepass secret");
    struct wire *wire = wire_connect(server);
    struct client *admin = client_connect(server);

    wire_say(wire, "PING\r\n");
    wire_expect(wire, "-NOAUTH Authentication required.\r\n");
    expect(admin, "AUTH secret", "+OK");
    assert_reply(ask(admin, "CONFIG SET requirepass %s", ""), "+OK");
    assert_true(send_echoes(wire, 40 * MIB / ECHO_SIZE));
}

TEST(a_pipeline_beyond_the_budget_ends_in_a_disconnection_and_not_a_hang)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *client = client_connect(server);

    assert_false(send_echoes(wire_connect(server), 256 * MIB / ECHO_SIZE));
    wait_until(info_number(client, "evicted_clients") == 1);
    assert_contains(server_log(server), "maxmemory-clients");
    assert_peak_within(server, 16 * MIB);
}

TEST(a_pipeline_beyond_memory_is_not_blamed_on_the_budget)
{
    struct server *server = server_start("--maxmemory 16mb --maxmemory-clients 100%%");
    struct client *client = client_connect(server);
    const redisReply *reply;

    expect(client, "CONFIG SET maxmemory-policy noeviction", "+OK");
    for (int key = 0; (reply = ask(client, "SET %d %b", key, filler(), (size_t)10000))->type !=
                      REDIS_REPLY_ERROR;)
        key++;
    assert_error(reply, "OOM");

    assert_false(send_echoes(wire_connect(server), 256 * MIB / ECHO_SIZE));
    wait_until(info_number(client, "evicted_clients") == 1);
    assert_contains(server_log(server), "maxmemory has no room");
    assert_null(strstr(server_log(server), "maxmemory-clients"));
    assert_peak_within(server, 16 * MIB);
}

/* A pipeline without end: the server always finds more to read, and room for its replies. */
struct flood {
    int fd;
    size_t offset;
    char requests[64 * KIB];
};

static void flood_keep_up(struct flood *flood)
{
    char replies[64 * KIB];
    ssize_t sent;

    while ((sent = send(flood->fd, flood->requests + flood->offset,
                        sizeof(flood->requests) - flood->offset, MSG_DONTWAIT)) > 0) {
        flood->offset = (flood->offset + sent) % sizeof(flood->requests);
        if (recv(flood->fd, replies, sizeof(replies), MSG_DONTWAIT) > 0)
            break;
    }
    while (recv(flood->fd, replies, sizeof(replies), MSG_DONTWAIT) == sizeof(replies))
        continue;
}

static void flood_until_answered(struct flood *flood, const struct wire *other)
{
    int64_t give_up = monotonic_ms() + TEST_TIMEOUT_SECONDS * 1000;

    do {
        assert_true(monotonic_ms() < give_up);
        flood_keep_up(flood);
    } while (poll(&(struct pollfd){.fd = other->fd, .events = POLLIN}, 1, 0) == 0);
}

TEST(an_endless_pipeline_does_not_starve_another_client_of_its_worker)
{
    static const char request[8] = "INCR n\r\n";
    struct server *server = server_start("--maxmemory 64mb --threads 1");
    struct flood flood = {.fd = wire_connect(server)->fd};
    struct wire *other = wire_connect(server);

    for (size_t at = 0; at < sizeof(flood.requests); at += sizeof(request))
        memcpy(flood.requests + at, request, sizeof(request));
    for (int i = 0; i < 20; i++) {
        flood_keep_up(&flood);
        wire_say(other, "PING\r\n");
        flood_until_answered(&flood, other);
        wire_expect(other, "+PONG\r\n");
    }
    expect(client_connect(server), "EXISTS n", ":1");
}

TEST(a_reply_above_a_small_budget_gets_an_error_though_memory_is_ample)
{
    struct client *client =
        client_connect(server_start("--maxmemory 1gb --maxmemory-clients 128kb"));

    expect(client, "SETRANGE large 400000 x", ":400001");
    assert_error(ask(client, "GET large"), "reply is too large for maxmemory-clients");
}

TEST(a_limit_that_is_raised_holds_for_the_next_request_of_the_pipeline)
{
    struct client *client = client_connect(server_start("--max-value-size 1kb"));

    enqueue(client, "CONFIG SET max-value-size 1mb");
    enqueue(client, "SET key %b", filler(), (size_t)70000);
    assert_reply(next_reply(client), "+OK");
    assert_reply(next_reply(client), "+OK");
}
