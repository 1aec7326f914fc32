#include "tests/integration/proxy/deployment.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

/* As in the shipped file. The nodes' ports count up from the first. */
enum { PROXY_RESP = 22121, PROXY_MEMCACHED = 22122, FIRST_RESP = 7001, FIRST_MEMCACHED = 7101 };

static int port_instead_of(const struct deployment *deployment, long shipped)
{
    if (shipped == PROXY_RESP)
        return deployment->proxy.port;
    if (shipped == PROXY_MEMCACHED)
        return deployment->proxy_memcached_port;
    for (int node = 0; node < NODES; node++) {
        if (shipped == FIRST_RESP + node)
            return deployment->nodes[node].port;
        if (shipped == FIRST_MEMCACHED + node)
            return deployment->memcached_ports[node];
    }
    fail_test("the configuration has the port %ld, which no test server stands in for", shipped);
}

static bool starts_with(const char *line, const char *start)
{
    return strncmp(line, start, strlen(start)) == 0;
}

/* Changes only the ports and the timeout, which is long so that a slow machine fails nothing. */
static void adapt_line(const struct deployment *deployment, const char *line, FILE *out)
{
    if (starts_with(line, "  listen: ") || starts_with(line, "    - ")) {
        assert_contains(line, " 127.0.0.1:");
        const char *digits = strrchr(line, '.') + strlen(".1:");
        char *rest;
        int port = port_instead_of(deployment, strtol(digits, &rest, 10));

        fprintf(out, "%.*s%d%s\n", (int)(digits - line), line, port, rest);
    } else if (starts_with(line, "  timeout: ")) {
        fprintf(out, "  timeout: %d\n", TEST_TIMEOUT_SECONDS * 1000);
    } else {
        fprintf(out, "%s\n", line);
    }
    if (deployment->password && starts_with(line, "  redis: true"))
        fprintf(out, "  redis_auth: %s\n", deployment->password);
}

static void start_proxy(struct deployment *deployment)
{
    char *shipped = read_whole_file("conf/twemproxy.yml"), path[128];

    snprintf(path, sizeof(path), "%s/twemproxy.yml", deployment->directory);
    FILE *out = fopen(path, "w");
    assert_non_null(out);
    for (char *line = strtok(shipped, "\n"); line; line = strtok(NULL, "\n"))
        adapt_line(deployment, line, out);
    fclose(out);
    free(shipped);

    daemon_start(&deployment->proxy, "'%s' -c %s -o /dev/stderr -p %s/pid -a 127.0.0.1 -s %d",
                 environment("NUTCRACKER", "build/peers/nutcracker"), path, deployment->directory,
                 server_spare_port());
    /* twemproxy opens its pools one by one, and replies only once all are open. */
    ask(client_connect(&deployment->proxy), "PING");
}

void deployment_start_node(struct deployment *deployment, int node)
{
    char snapshot[128] = "";

    if (deployment->warm_restart)
        snprintf(snapshot, sizeof(snapshot), "%s/node%d", deployment->directory, node);
    daemon_start(&deployment->nodes[node],
                 "'%s' --port %d --memcached-port %d --maxmemory 64mb --threads %s --io-uring %s "
                 "--requirepass '%s' --snapshot-file '%s'",
                 server_binary(), deployment->nodes[node].port, deployment->memcached_ports[node],
                 environment("PLRUD_TEST_THREADS", "2"), environment("PLRUD_TEST_IO_URING", "yes"),
                 deployment->password ? deployment->password : "", snapshot);
    ask(client_connect(&deployment->nodes[node]), "PING");
}

void deployment_start(struct deployment *deployment)
{
    deployment->directory = temporary_folder();
    for (int node = 0; node < NODES; node++) {
        deployment->nodes[node].port = server_spare_port();
        deployment->memcached_ports[node] = server_spare_port();
        deployment_start_node(deployment, node);
    }
    deployment->proxy.port = server_spare_port();
    deployment->proxy_memcached_port = server_spare_port();
    start_proxy(deployment);
}

void deployment_stop(struct deployment *deployment)
{
    daemon_stop(&deployment->proxy, SIGKILL);
    for (int node = 0; node < NODES; node++)
        daemon_stop(&deployment->nodes[node], SIGTERM);
}

struct wire *deployment_connect(const struct deployment *deployment, enum protocol protocol)
{
    int port = protocol == RESP ? deployment->proxy.port : deployment->proxy_memcached_port;

    return wire_connect(&(struct server){.port = port});
}
