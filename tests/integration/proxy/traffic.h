/* Pipelined reads and writes through the proxy, in either protocol, with every reply checked.
 *
 * A value contains its key and its version. A read must return the latest version. For a key on
 * `unreliable_node`, an error or a miss is also accepted, but an older version is not. */
#pragma once

#include "tests/integration/proxy/deployment.h"

enum { KEYS = 600, BATCH = 200, NO_NODE = -1 };

struct traffic {
    enum protocol protocol;
    struct wire *wire;
    struct random random;
    int unreliable_node;
    int failures; /* error replies so far */

    struct key {
        int node;
        int sent, acknowledged; /* versions */
    } keys[KEYS];

    struct request {
        int key;
        int version; /* 0 in a read */
    } batch[BATCH];
};

/* Writes every key, and asks the nodes where each has gone. */
void traffic_start(struct traffic *traffic, const struct deployment *deployment,
                   enum protocol protocol);

/* Sending and checking a random batch are separate, so that a test can kill a node in between. */
void traffic_send(struct traffic *traffic);
void traffic_check(struct traffic *traffic);

/* Whether the key was written. */
bool traffic_write(struct traffic *traffic, int key);

/* Returns the version read, without checking it, or 0 after a miss or an error. */
int traffic_read(struct traffic *traffic, int key);

/* The version that a node itself holds, or 0. */
int version_on(struct client *node, int key);
