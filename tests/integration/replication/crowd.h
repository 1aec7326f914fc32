/* A thousand writers that follow their keys from server to server, in rounds. Each replaces its own
 * value, and must get back the last one that was acknowledged. Every eighth writes in a
 * transaction, and is followed by a tracking client, a blocked pop and a subscriber.
 *
 * A miss counts as a lost write, so less than a fifth of a cache may turn over between rounds. */
#pragma once

#include "tests/integration/support/harness.h"

struct crowd {
    int home; /* the port to which a client goes when it is disconnected, or the server is read-only
               */
    bool waits; /* each write is followed by WAIT */
    int version;
    long long redirections, disconnections;
};

/* There is one crowd. Start it before the servers, since it raises the limit on open files. */
struct crowd *crowd_start(void);
/* Adds two clients that read nothing: one of its large replies, and one of the crowd's messages. */
void crowd_add_slow_clients(const struct server *server);

/* A round is these two. */
void crowd_send(void);
void crowd_check(void);

/* The server must have the values of the last round. */
void crowd_compare(struct client *client);
