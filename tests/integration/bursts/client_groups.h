/* Many clients at once, driven by one epoll loop. */
#pragma once

#include "tests/integration/support/harness.h"

enum behaviour {
    HEALTHY,       /* sends and reads as fast as it can */
    STOPS_SENDING, /* sends all but the last bytes of its request */
    NEVER_READS,
    HANGS_UP, /* sends the start of its request, and closes its socket */
};

/* Clients that all send the same request. */
struct group {
    int clients;
    struct bytes request, reply;
    int repeats; /* how often a healthy client asks again after its first reply */
    enum behaviour behaviour;
    bool uses_tls;
    int port;
};

/* Connects all the clients, lets them send at the same moment, and returns once every healthy one
 * has had its replies. Fails the test if one of those is disconnected or gets another reply. */
void client_groups_run(const struct group *groups, size_t count);
