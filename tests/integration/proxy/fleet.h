/* Three plrud nodes behind twemproxy, as conf/twemproxy.yml has them but on free ports. */
#pragma once

#include "tests/integration/support/daemon.h"

enum { NODES = 3 };

enum protocol { RESP, MEMCACHED };

struct fleet {
    const char *password;
    bool warm_restart;

    struct server proxy, nodes[NODES]; /* each with its RESP port */
    int proxy_memcached_port, memcached_ports[NODES];
    char directory[64];
};

/* The caller sets the first two fields, and zeroes the rest. */
void fleet_start(struct fleet *fleet);
void fleet_stop(struct fleet *fleet);

/* Brings back a node that daemon_stop() has ended. */
void fleet_start_node(struct fleet *fleet, int node);

/* A connection to the proxy. */
struct wire *fleet_connect(const struct fleet *fleet, enum protocol protocol);
