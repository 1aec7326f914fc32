#include "tests/integration/proxy/fleet.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

/* As in the shipped file. The nodes' ports count up from the first. */
enum { PROXY_RESP = 22121, PROXY_MEMCACHED = 22122, FIRST_RESP = 7001, FIRST_MEMCACHED = 7101 };

enum { RETRY_MS = 100 };

static int port_instead_of(const struct fleet *fleet, long shipped)
{
    if (shipped == PROXY_RESP)
        return fleet->proxy.port;
    if (shipped == PROXY_MEMCACHED)
        return fleet->proxy_memcached_port;
    for (int node = 0; node < NODES; node++) {
        if (shipped == FIRST_RESP + node)
            return fleet->nodes[node].port;
        if (shipped == FIRST_MEMCACHED + node)
            return fleet->memcached_ports[node];
    }
    fail_test("the configuration has the port %ld, which no test server stands in for", shipped);
}

static bool starts_with(const char *line, const char *start)
{
    return strncmp(line, start, strlen(start)) == 0;
}

/* Only addresses and times change: a busy machine must not pass for a dead node. */
static void adapt_line(const struct fleet *fleet, const char *line, FILE *out)
{
    if (starts_with(line, "  listen: ") || starts_with(line, "    - ")) {
        assert_contains(line, " 127.0.0.1:");
        const char *digits = strrchr(line, '.') + strlen(".1:");
        char *rest;
        int port = port_instead_of(fleet, strtol(digits, &rest, 10));

        fprintf(out, "%.*s%d%s\n", (int)(digits - line), line, port, rest);
    } else if (starts_with(line, "  timeout: ")) {
        fprintf(out, "  timeout: %d\n", SEND_TIMEOUT_SECONDS * 1000);
    } else if (starts_with(line, "  server_retry_timeout: ")) {
        fprintf(out, "  server_retry_timeout: %d\n", RETRY_MS);
    } else {
        fprintf(out, "%s\n", line);
    }
    if (fleet->password && starts_with(line, "  redis: true"))
        fprintf(out, "  redis_auth: %s\n", fleet->password);
}

static void start_proxy(struct fleet *fleet)
{
    char *shipped = read_whole_file("conf/twemproxy.yml"), path[128];

    snprintf(path, sizeof(path), "%s/twemproxy.yml", fleet->directory);
    FILE *out = fopen(path, "w");
    assert_non_null(out);
    for (char *line = strtok(shipped, "\n"); line; line = strtok(NULL, "\n"))
        adapt_line(fleet, line, out);
    fclose(out);
    free(shipped);

    daemon_start(&fleet->proxy, "'%s' -c %s -o /dev/stderr -p %s/pid -a 127.0.0.1 -s %d",
                 environment("NUTCRACKER", "build/peers/nutcracker"), path, fleet->directory,
                 server_spare_port());
    /* It opens its pools one after the other, and answers only when all are open. */
    ask(client_connect(&fleet->proxy), "PING");
}

void fleet_start_node(struct fleet *fleet, int node)
{
    char snapshot[128] = "";

    if (fleet->warm_restart)
        snprintf(snapshot, sizeof(snapshot), "%s/node%d", fleet->directory, node);
    daemon_start(&fleet->nodes[node],
                 "'%s' --port %d --memcached-port %d --maxmemory 64mb --threads %s --io-uring %s "
                 "--requirepass '%s' --snapshot-file '%s'",
                 server_binary(), fleet->nodes[node].port, fleet->memcached_ports[node],
                 environment("PLRUD_TEST_THREADS", "2"), environment("PLRUD_TEST_IO_URING", "yes"),
                 fleet->password ? fleet->password : "", snapshot);
    ask(client_connect(&fleet->nodes[node]), "PING");
}

void fleet_start(struct fleet *fleet)
{
    strcpy(fleet->directory, "/tmp/plrud-fleet-XXXXXX");
    assert_non_null(mkdtemp(fleet->directory));
    for (int node = 0; node < NODES; node++) {
        fleet->nodes[node].port = server_spare_port();
        fleet->memcached_ports[node] = server_spare_port();
        fleet_start_node(fleet, node);
    }
    fleet->proxy.port = server_spare_port();
    fleet->proxy_memcached_port = server_spare_port();
    start_proxy(fleet);
}

void fleet_stop(struct fleet *fleet)
{
    daemon_stop(&fleet->proxy, SIGKILL);
    for (int node = 0; node < NODES; node++)
        daemon_stop(&fleet->nodes[node], SIGTERM);
    assert_int_equal(run_shell("rm -r %s", fleet->directory).status, 0);
}

struct wire *fleet_connect(const struct fleet *fleet, enum protocol protocol)
{
    int port = protocol == RESP ? fleet->proxy.port : fleet->proxy_memcached_port;

    return wire_connect(&(struct server){.port = port});
}
