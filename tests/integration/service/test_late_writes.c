/* A write that has waited long must not run once its client has hung up. */
#include <sys/un.h>
#include <unistd.h>

#include "tests/integration/checks/hangup_checks.h"
#include "tests/integration/checks/memory_checks.h"

enum { SHORT_TIMEOUT_USEC = 60000, LONG_WAIT_USEC = 300000 };

/* Holds the shard of its key for 400 ms. */
#define SLOW_SCRIPT                                                                   \
    "local function now() local t = redis.call('TIME') return t[1] * 1e6 + t[2] end " \
    "local start = now() while now() - start < 400000 do end return 1"

static struct server *server, memcached;
static struct client *admin;

static const struct {
    bool is_memcached;
    const char *text;
} late_writes[] = {
    {false, "SET k late\r\n"},
    {false, "GET k\r\nAPPEND k er\r\nSET k late\r\n"},
    {false, "MULTI\r\nSET k late\r\nEXEC\r\n"},
    {false, "EVAL \"return redis.call('SET', KEYS[1], 'late')\" 1 k\r\n"},
    {true, "set k 0 0 4 noreply\r\nlate\r\n"},
    {true, "ms k 4\r\nlate\r\n"},
};

static struct wire *wires[COUNT_OF(late_writes)];

static void start(const char *flags)
{
    memcached.port = server_spare_port();
    server = server_start("--maxmemory 32mb --memcached-port %d %s", memcached.port, flags);
    admin = client_connect(server);
    expect(admin, "SET k old", "+OK");
}

static void connect_writers(void)
{
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wires[i] = wire_connect(late_writes[i].is_memcached ? &memcached : server);
}

static void connect_writers_and_wait(void)
{
    long long before = info_number(admin, "connected_clients");

    connect_writers();
    wait_until(info_number(admin, "connected_clients") == before + (long long)COUNT_OF(wires));
}

static void write_and_hang_up(void)
{
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wire_say(wires[i], late_writes[i].text);
        wire_close(wires[i]);
    }
}

/* Also checks that the wait is over: a client that writes and hangs up now is served. */
static void expect_dropped(long long count)
{
    wait_until(info_number(admin, "late_write_disconnections") == count ||
               strcmp(ask(admin, "GET k")->str, "old") != 0);
    expect(admin, "GET k", "old");

    struct wire *wire = wire_connect(server);

    wire_say(wire, "SET k new\r\n");
    wire_close(wire);
    wait_until(!strcmp(ask(admin, "GET k")->str, "new"));
}

/* The script has started once its message arrives in the log. */
static void start_slow_script(struct client *client)
{
    enqueue(client, "EVAL %s 1 k", "redis.log(redis.LOG_WARNING, 'slow script') " SLOW_SCRIPT);
    client_flush(client);
    wait_until(strstr(server_log(server), "slow script"));
}

TEST(behind_a_slow_script)
{
    static const char *const flags[] = {"--threads 1", "--threads 3 --shards 2"};

    for (size_t i = 0; i < 2 * COUNT_OF(flags); i++) {
        bool connects_first = i % 2;

        start(flags[i / 2]);
        if (connects_first)
            connect_writers_and_wait();
        start_slow_script(admin);
        if (!connects_first)
            connect_writers();
        write_and_hang_up();
        assert_reply(next_reply(admin), ":1");
        expect_dropped(COUNT_OF(wires));
        server_stop(server);
    }
}

TEST(after_a_short_timeout_but_not_for_a_client_that_did_not_wait)
{
    start("");
    connect_writers_and_wait();
    server_freeze(server);
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wire_say(wires[i], strstr(late_writes[i].text, "noreply") ? "set k 0 0 4\r\nlate\r\n"
                                                                  : late_writes[i].text);
    usleep(SHORT_TIMEOUT_USEC);
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wire_close(wires[i]);
    server_thaw(server);
    expect_dropped(COUNT_OF(wires));

    connect_writers_and_wait();
    server_freeze(server);
    usleep(LONG_WAIT_USEC);
    wire_say(wires[0], "SET k prompt\r\n");
    wire_close(wires[0]);
    server_thaw(server);
    wait_until(!strcmp(ask(admin, "GET k")->str, "prompt"));
}

TEST(a_delete_runs_unless_its_client_knows_that_it_may_not_have)
{
    start("");
    expect(admin, "MSET a 1 b 1", "+OK");
    connect_writers_and_wait();
    server_freeze(server);
    wire_say(wires[0], "DEL a\r\n");
    wire_close(wires[0]);
    wire_say(wires[4], "delete b noreply\r\n");
    wire_say(wires[1], "DEL k\r\n");
    usleep(LONG_WAIT_USEC);
    wire_close(wires[4]);
    wire_close(wires[1]);
    server_thaw(server);
    wait_until(!ask_integer(admin, "EXISTS a b"));
    expect_dropped(1);
}

TEST(of_a_slow_script_to_a_key_that_it_did_not_declare)
{
    start("--threads 2 --shards 2");

    struct client *runner = client_connect(server);

    enqueue(runner, "EVAL %s 0",
            "redis.log(redis.LOG_WARNING, 'slow script') "
            "local function wait() " SLOW_SCRIPT " end wait() redis.call('SET', 'k', 'late')");
    client_flush(runner);
    wait_until(strstr(server_log(server), "slow script"));
    usleep(SHORT_TIMEOUT_USEC);
    client_close(runner);
    expect_dropped(1);
}

TEST(during_a_pause_but_not_for_a_client_that_stays)
{
    start("");
    struct client *patient = client_connect(server);

    expect(admin, "CLIENT PAUSE 100000 WRITE", "+OK");
    connect_writers_and_wait();
    write_and_hang_up();
    enqueue(patient, "SET other 1");
    client_flush(patient);
    wait_until(info_number(admin, "keyspace_hits") == 1);
    usleep(LONG_WAIT_USEC);
    expect(admin, "CLIENT UNPAUSE", "+OK");
    assert_reply(next_reply(patient), "+OK");
    expect_dropped(COUNT_OF(wires));

    enqueue(patient, "SET other 2");
    client_flush(patient);
    client_close(patient);
    wait_until(!strcmp(ask(admin, "GET other")->str, "2"));
}

TEST(while_the_process_is_stopped_and_on_a_unix_socket)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char flags[sizeof(address.sun_path) + 16];
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    snprintf(address.sun_path, sizeof(address.sun_path), "%s/socket", temporary_folder());
    snprintf(flags, sizeof(flags), "--unixsocket %s", address.sun_path);
    start(flags);
    connect_writers_and_wait();
    server_freeze(server);
    write_and_hang_up();
    assert_return_code(connect(fd, (struct sockaddr *)&address, sizeof(address)), 0);
    dprintf(fd, "SET k late\r\n");
    close(fd);
    usleep(LONG_WAIT_USEC);
    server_thaw(server);
    expect_dropped(COUNT_OF(wires) + 1);
}

/* An ordinary close would wait in the client's kernel, behind the bytes that are still unsent. */
TEST(a_reset_is_seen_behind_a_long_pipeline)
{
    start("");
    connect_writers_and_wait();
    server_freeze(server);
    wire_say(wires[0], "SET k late\r\n");
    for (size_t sent = 0; sent < MIB; sent += 6) {
        if (send(wires[0]->fd, "PING\r\n", 6, MSG_DONTWAIT) != 6)
            break;
    }
    /* The wait counts from the last byte to arrive, which a window probe may bring 200 ms later. */
    usleep(2 * LONG_WAIT_USEC);
    setsockopt(wires[0]->fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    wire_close(wires[0]);
    server_thaw(server);
    expect_dropped(1);
}

/* The first request takes the whole budget, so the other two wait with their values unread. */
TEST(for_the_budget)
{
    enum { HELD = 850 * KIB, SIZE = 100 * KIB };

    start("--maxmemory-clients 1mb");
    struct wire *holder = wire_connect(server);
    struct wire *waiters[] = {wire_connect(server), wire_connect(&memcached)};

    dprintf(holder->fd, "*3\r\n$3\r\nSET\r\n$4\r\nheld\r\n$%d\r\n", HELD);
    wire_send(holder, filler(), HELD / 2);
    wait_until(info_number(admin, "mem_clients_normal") >= HELD);
    dprintf(waiters[0]->fd, "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n", SIZE);
    dprintf(waiters[1]->fd, "set k 0 0 %d\r\n", SIZE);
    for (size_t i = 0; i < COUNT_OF(waiters); i++) {
        wire_send(waiters[i], filler(), SIZE);
        wire_say(waiters[i], "\r\n");
        wire_close(waiters[i]);
    }
    expect(admin, "PING", "+PONG");
    usleep(LONG_WAIT_USEC);
    wire_send(holder, filler(), HELD / 2);
    wire_say(holder, "\r\n");
    wire_expect(holder, "+OK\r\n");
    expect_dropped(COUNT_OF(waiters));
}

TEST(a_client_that_is_slow_itself_has_not_waited)
{
    start("");
    struct wire *sender = wire_connect(server), *reader = wire_connect(server);

    fill_keys(admin, "big", 0, 1, 500 * KIB);
    for (int i = 0; i < 50; i++)
        wire_say(reader, "GET big0\r\n");
    wire_say(reader, "INCR n\r\n");
    wire_finish(reader);
    wire_say(sender, "INCR");
    usleep(LONG_WAIT_USEC);
    wire_say(sender, " n\r\n");
    wire_close(sender);
    for (int i = 0; i < 51; i++)
        wire_reply(reader);
    expect_increments(admin, 2);
}
