/* Authentication, protected mode, listeners, and the ways in which connections are closed. */
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "tests/integration/checks/hangup_checks.h"
#include "tests/integration/support/remote_client.h"

#define NOAUTH "-NOAUTH Authentication required."
#define WRONGPASS "-WRONGPASS invalid username-password pair or user is disabled."

TEST(nothing_runs_before_the_password)
{
    struct server *server = server_start("--requirepass open-sesame --loglevel debug");
    struct client *client = client_connect(server);

    expect(client, "SET key value", NOAUTH);
    expect(client, "PING", NOAUTH);
    assert_error(ask(client, "HELLO 3"), "NOAUTH HELLO must be called");
    expect(client, "AUTH open-sesam", WRONGPASS);
    expect(client, "AUTH open-sesame!", WRONGPASS);
    assert_reply(ask(client, "AUTH %b", "open-sesame", sizeof("open-sesame")), WRONGPASS);
    expect(client, "AUTH admin open-sesame", WRONGPASS);
    expect(client, "AUTH open-sesame", "+OK");
    expect(client, "GET key", "(nil)");
    expect(client, "RESET", "+RESET");
    expect(client, "GET key", NOAUTH);
    assert_int_equal(ask(client, "HELLO 2 AUTH default open-sesame")->type, REDIS_REPLY_ARRAY);
    expect(client, "GET key", "(nil)");
    assert_null(strstr(server_log(server), "sesam"));
}

TEST(a_new_password_applies_only_to_new_connections)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *client = client_connect(server);

    assert_error(ask(client, "AUTH secret"), "without any password configured");
    expect(client, "CONFIG SET requirepass a-long-secret", "+OK");
    expect(client, "CONFIG SET requirepass short", "+OK");
    expect(client, "PING", "+PONG");
    client = client_connect(server);
    expect(client, "PING", NOAUTH);
    expect(client, "AUTH short", "+OK");
}

TEST(an_unauthenticated_client_has_small_request_limits)
{
    static char value[20000];
    struct server *server = server_start("--requirepass secret");
    struct wire *wire = wire_connect(server);

    wire_say(wire, "*11\r\n");
    wire_expect(wire, "-ERR Protocol error: unauthenticated multibulk length\r\n");
    wire_expect_closed(wire);
    wire = wire_connect(server);
    wire_say(wire, "*2\r\n$4\r\nAUTH\r\n$16385\r\n");
    wire_expect(wire, "-ERR Protocol error: unauthenticated bulk length\r\n");
    wire_expect_closed(wire);

    struct client *client = client_connect(server);

    enqueue(client, "AUTH secret");
    enqueue(client, "SET key %b", value, sizeof(value));
    assert_reply(next_reply(client), "+OK");
    assert_reply(next_reply(client), "+OK");
}

TEST(protected_mode_serves_only_loopback_without_a_password)
{
    struct server *server = server_start("--bind 127.0.0.1");
    struct client *client = client_connect(server);

    assert_contains(ask_as_remote_client(server->port, "PING\r\n"), "-DENIED");
    expect(client, "CONFIG SET protected-mode private", "+OK");
    assert_string_equal(ask_as_remote_client(server->port, "PING\r\n"), "+PONG\r\n");
    expect(client, "CONFIG SET protected-mode off", "+OK");
    assert_string_equal(ask_as_remote_client(server->port, "PING\r\n"), "+PONG\r\n");
    expect(client, "CONFIG SET protected-mode yes requirepass secret", "+OK");
    assert_contains(ask_as_remote_client(server->port, "PING\r\n"), "-NOAUTH");
}

TEST(a_browser_cannot_send_commands)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct wire *post = wire_connect(server), *get = wire_connect(server);

    wire_say(post, "POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET planted 1\r\n");
    wire_expect_closed(post);
    wire_say(get, "GET / HTTP/1.1\r\nHost: localhost\r\n\r\nSET planted 1\r\n");
    assert_contains(wire_reply(get).data, "wrong number of arguments");
    wire_expect_closed(get);
    expect(client_connect(server), "EXISTS planted", ":0");
    assert_contains(server_log(server), "speaks HTTP");
}

TEST(several_addresses_and_a_unix_socket)
{
    const char *folder = temporary_folder();
    struct server *server = server_start(
        "--bind 127.0.0.1 127.0.0.3 -::1 --unixsocket %s/sock --unixsocketperm 640", folder);

    assert_string_equal(run_shell("redis-cli -h 127.0.0.3 -p %d ping", server->port).output,
                        "PONG\n");
    assert_contains(run_shell("redis-cli -s %s/sock client info", folder).output, "/sock:0");
    assert_string_equal(run_shell("stat -c %%a %s/sock", folder).output, "640\n");

    struct outcome second = run_shell("%s --port 0 --unixsocket %s/sock", server_binary(), folder);

    assert_int_equal(second.status, 1);
    assert_contains(second.output, "in use");
    assert_string_equal(run_shell("redis-cli -s %s/sock ping", folder).output, "PONG\n");
    server_stop(server);
    assert_int_equal(rmdir(folder), 0);
}

TEST(the_socket_of_a_killed_server_is_replaced)
{
    const char *folder = temporary_folder();
    char command[256];
    struct process killed;

    snprintf(command, sizeof(command), "exec %s --port 0 --unixsocket %s/sock", server_binary(),
             folder);
    process_start(&killed, command);
    wait_until(strstr(process_output(&killed), "listening"));
    process_release(&killed);

    struct server *server = server_start("--unixsocket %s/sock", folder);

    assert_string_equal(run_shell("redis-cli -s %s/sock ping", folder).output, "PONG\n");
    server_stop(server);
    assert_int_equal(rmdir(folder), 0);
}

TEST(an_idle_client_is_closed_after_the_timeout)
{
    struct server *server = server_start("--timeout 1");
    struct wire *idle = wire_connect(server);
    struct client *busy = client_connect(server);

    wire_say(idle, "PING\r\n");
    wire_expect(idle, "+PONG\r\n");
    wait_until(info_number(busy, "connected_clients") == 1);
    wire_expect_closed(idle);
}

TEST(requests_that_came_before_a_reset_still_run)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *client = client_connect(server);
    struct wire *wire = wire_connect(server);

    wire_say(wire, "PING\r\n");
    wire_expect(wire, "+PONG\r\n");
    server_freeze(server);
    wire_say(wire, increments(MAX_INCREMENTS));
    prepare_reset(wire->fd);
    wire_close(wire);
    server_thaw(server);
    expect_increments(client, MAX_INCREMENTS);
}

TEST(requests_held_up_by_unread_replies_still_run_after_a_reset)
{
    struct server *server = server_start("--maxmemory 32mb");
    struct client *client = client_connect(server);
    struct wire *wire = wire_connect(server);

    fill_keys(client, "big", 0, 1, 500 * KIB);

    long long before = info_number(client, "keyspace_hits");

    for (int i = 0; i < 50; i++)
        wire_say(wire, "GET big0\r\n");
    wire_say(wire, increments(10));
    wait_until(info_number(client, "keyspace_hits") > before);
    prepare_reset(wire->fd);
    wire_close(wire);
    expect_increments(client, 10);
}

/* In /proc/net/tcp, timer 02 is the keepalive. */
static bool has_keepalive(const struct server *server)
{
    return run_shell("grep -E '^ *[0-9]+: 0100007F:%04X [^ ]+ 01 [^ ]+ 02:' /proc/net/tcp",
                     server->port)
               .status == 0;
}

TEST(connections_are_kept_alive_unless_that_is_off)
{
    struct server *on = server_start("--tcp-keepalive 60"),
                  *off = server_start("--tcp-keepalive 0");

    expect(client_connect(on), "PING", "+PONG");
    expect(client_connect(off), "PING", "+PONG");
    wait_until(has_keepalive(on));
    assert_false(has_keepalive(off));
}

TEST(client_kill_closes_whom_it_names)
{
    struct server *server = server_start("--threads 3");
    struct client *killer = client_connect(server);
    struct wire *first = wire_connect(server), *second = wire_connect(server);

    wire_say(first, "CLIENT ID\r\n");
    long long id = strtoll(wire_reply(first).data + 1, NULL, 10);

    wire_say(second, "PING\r\n");
    wire_expect(second, "+PONG\r\n");
    assert_reply(ask(killer, "CLIENT KILL ID %lld TYPE pubsub", id), ":0");
    assert_reply(ask(killer, "CLIENT KILL ID %lld", id), ":1");
    wire_expect_closed(first);
    expect(killer, "CLIENT KILL 127.0.0.1:1", "-ERR No such client");
    expect(killer, "CLIENT KILL ID 0", "-ERR client-id should be greater than 0");
    assert_reply(ask(killer, "CLIENT KILL LADDR 127.0.0.1:%d", server->port), ":1");
    wire_expect_closed(second);
    expect(killer, "CLIENT KILL USER default SKIPME no", ":1");
    wait_until(info_number(client_connect(server), "connected_clients") == 1);
}

enum { FEW_DESCRIPTORS = 32 };

static void limit_descriptors(const struct server *server, rlim_t max)
{
    struct rlimit limit = {max, FEW_DESCRIPTORS};

    assert_int_equal(prlimit(server->process.pid, RLIMIT_NOFILE, &limit, NULL), 0);
}

/* Connects until a client is refused, and returns how many were served. */
static size_t use_up_descriptors(const struct server *server, struct wire **wires)
{
    for (size_t count = 0; count < FEW_DESCRIPTORS; count++) {
        wires[count] = wire_connect(server);
        wire_try_send(wires[count], "PING\r\n", 6);
        if (strcmp(wire_reply(wires[count]).data, "+PONG\r\n") != 0) {
            assert_contains(wires[count]->reply, "out of file descriptors");
            return count;
        }
    }
    fail_test("no client was refused");
}

TEST(without_descriptors_a_new_client_gets_an_error)
{
    struct server *server = server_start("--threads 1");
    struct wire *wires[FEW_DESCRIPTORS];

    limit_descriptors(server, FEW_DESCRIPTORS);
    for (size_t i = use_up_descriptors(server, wires); i-- > 0;) {
        wire_say(wires[i], "QUIT\r\n");
        wire_expect(wires[i], "+OK\r\n");
        wire_expect_closed(wires[i]);
    }
    assert_int_equal(info_number(client_connect(server), "rejected_connections"), 1);
}

static long long times_asleep(const struct server *server)
{
    return process_status_field(&server->process, "voluntary_ctxt_switches");
}

/* With a limit of 0, the server cannot reopen its reserved descriptor after closing it. */
TEST(a_server_that_cannot_even_refuse_sleeps_and_recovers)
{
    struct server *server = server_start("--threads 1");
    struct wire *wires[FEW_DESCRIPTORS];

    limit_descriptors(server, 0);

    struct wire *early = wire_connect(server);
    long long before = times_asleep(server);

    wait_until(times_asleep(server) > before + 2);
    limit_descriptors(server, FEW_DESCRIPTORS);
    wire_say(early, "PING\r\n");
    wire_expect(early, "+PONG\r\n");
    assert_true(use_up_descriptors(server, wires) > 0);
    wire_close_all();
}
