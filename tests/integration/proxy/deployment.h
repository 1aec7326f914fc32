/* Three plrud nodes behind twemproxy, as conf/twemproxy.yml has them but on free ports. */
#pragma once

#include "tests/integration/support/daemon.h"

enum { NODES = 3 };

enum protocol { RESP, MEMCACHED };

struct deployment {
    const char *password;
    bool warm_restart;

    struct server proxy, nodes[NODES]; /* each with its RESP port */
    int proxy_memcached_port, memcached_ports[NODES];
    const char *directory;
};

/* The caller sets the first two fields, and zeroes the rest. */
void deployment_start(struct deployment *deployment);
void deployment_stop(struct deployment *deployment);

/* Brings back a node that daemon_stop() has ended. */
void deployment_start_node(struct deployment *deployment, int node);

/* A connection to the proxy. */
struct wire *deployment_connect(const struct deployment *deployment, enum protocol protocol);
