/* What clients, probes and systemd get while a snapshot loads. */
#include <errno.h>
#include <fcntl.h>

#include "tests/integration/checks/service_checks.h"

#define LOADING "-LOADING Redis is loading the dataset in memory"

static struct server memcached, web; /* for their ports */

static void save(struct keys keys)
{
    fresh_folder();
    struct server *server = start_warm("");
    write_keys(server, keys);
    expect(client_connect(server), "SETRANGE too-large 5000 x", ":5001");
    server_stop(server);
}

/* Unlike server_start(), returns as soon as the ports are open. */
static struct server start_loading(const char *flags)
{
    struct server server = {.port = server_spare_port()};
    char command[2 * KIB];

    memcached.port = server_spare_port();
    web.port = server_spare_port();
    snprintf(command, sizeof(command), "%s --memcached-port %d --metrics-port %d %s",
             command_for(server.port, snapshot), memcached.port, web.port, flags);
    process_start(&server.process, command);
    /* The ports open one after another. */
    memcached.process = web.process = server.process;
    server_await_listener(&server);
    server_await_listener(&memcached);
    server_await_listener(&web);
    return server;
}

static void stop(struct server *server)
{
    kill(server->process.pid, SIGTERM);
    assert_int_equal(process_wait(&server->process), 0);
    process_release(&server->process);
}

/* Holds up a load at its end: the log is a full pipe, and the warning about the key "too-large" is
 * its first line. Reading from `*log` lets the load finish. */
static struct server start_held(int *log)
{
    char path[64], flags[256];

    snprintf(path, sizeof(path), "%s/log", folder);
    assert_return_code(mkfifo(path, 0600), errno);
    *log = open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    while (write(*log, filler(), 4 * KIB) > 0)
        continue;
    snprintf(flags, sizeof(flags), "--loglevel warning --maxclients 100 --max-value-size 4kb 2>%s",
             path);
    return start_loading(flags);
}

static const char *status_of(const char *path)
{
    struct wire *wire = wire_connect(&web);

    dprintf(wire->fd, "GET %s HTTP/1.0\r\n\r\n", path);
    return wire_line(wire);
}

static bool has_said_ready(int manager)
{
    const char *notice;

    while (*(notice = next_notice(manager, MSG_DONTWAIT)) && !strstr(notice, "READY=1"))
        continue;
    return *notice;
}

TEST(probes_are_answered_during_a_load_and_keys_are_not_used)
{
    static const char *const refused[] = {
        "PING", "GET k", "SET k v", "DBSIZE", "FLUSHALL", "EVAL return(1) 0", "SCRIPT FLUSH"};
    struct keys keys = {.count = 4000, .value_size = 1000};
    int log;

    save(keys);
    int manager = manager_in_folder();
    struct server server = start_held(&log);
    struct client *client = client_connect(&server);
    struct wire *probe = wire_connect(&memcached), *writer = wire_connect(&memcached);

    wire_say(writer, "delete key:000000003999\r\n");
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        expect(client, refused[i], LOADING);
    expect(client, "MULTI", "+OK");
    expect(client, "SET k v", LOADING);
    assert_error(ask(client, "EXEC"), "EXECABORT");
    expect(client, "CLIENT SETNAME early", "+OK");
    kill(server.process.pid, SIGHUP);
    assert_int_equal(info_number(client, "loading"), 1);
    wire_say(probe, "version\r\n");
    assert_contains(wire_line(probe), "VERSION");
    assert_contains(status_of("/healthz"), " 200 ");
    assert_contains(status_of("/readyz"), " 503 ");
    assert_int_equal(run_shell("PATH=$(dirname '%s'):$PATH conf/container/healthcheck --port %d",
                               server_binary(), server.port)
                         .status,
                     0);
    assert_false(has_said_ready(manager));
    assert_int_equal(recv(writer->fd, (char[1]){0}, 1, MSG_DONTWAIT), -1);

    while (read(log, (char[4 * KIB]){0}, 4 * KIB) > 0)
        continue;
    await_notice(manager, "READY=1");
    wire_expect(writer, "DELETED\r\n");
    assert_int_equal(info_number(client, "loading"), 0);
    assert_contains(status_of("/readyz"), " 200 ");
    assert_int_equal(read_keys(client, keys), keys.count - 1);
    manager_close(manager);
    stop(&server);
    close(log);
}

/* Returns true if INFO showed a part of the keys. The server is then stopped, perhaps in the middle
 * of the load. */
static bool sees_progress(struct keys keys)
{
    struct server server = start_loading("");
    struct client *client = client_connect(&server);
    bool is_partial = false;

    while (!is_partial && info_number(client, "loading")) {
        long long created = info_number(client, "created_keys");

        is_partial = created > 0 && created < keys.count;
    }
    client_close(client);
    stop(&server);
    return is_partial;
}

TEST(info_is_answered_in_the_middle_of_a_load)
{
    struct keys keys = {.count = 100000, .value_size = 20};

    save(keys);
    wait_until(sees_progress(keys));
    assert_int_equal(ask_integer(client_connect(start_warm("")), "DBSIZE"), keys.count + 1);
}

/* Returns false if the load had ended before the subscription. */
static bool subscribes_during_a_load(void)
{
    struct server server = start_loading("--notify-keyspace-events En");
    struct client *subscriber = client_connect(&server), *client = client_connect(&server);

    ask(subscriber, "PSUBSCRIBE *");

    bool was_loading = info_number(client, "loading");

    wait_until(!info_number(client, "loading"));
    expect(client, "PUBLISH first message", ":1");
    assert_reply(next_reply(subscriber), "[pmessage, *, first, message]");
    stop(&server);
    return was_loading;
}

TEST(loaded_keys_are_not_announced)
{
    save((struct keys){.count = 100000, .value_size = 20});
    wait_until(subscribes_during_a_load());
}

TEST(clients_come_and_go_while_a_load_evicts)
{
    struct keys keys = keys_filling(40 * MIB, 200 * (size_t)slowdown(), 0);

    save(keys);
    struct server server = start_loading("--maxmemory 16mb");

    for (bool is_loading = true; is_loading;) {
        struct client *client = client_connect(&server);

        is_loading = info_number(client, "loading");
        client_close(client);
    }
    assert_true(read_keys(client_connect(&server), keys) > keys.count / 8);
    assert_peak_within(&server, 16 * MIB);
    stop(&server);
}
