/* A real worker and its clients in one thread, joined by socket pairs. The clients move between two
 * passes of the event loop, and the clock only when told to, so a run can be repeated. */
#pragma once

#include "server/daemon/worker_pool.h"
#include "server/net/protocol_ops.h"
#include "tests/fuzz/support/fuzz.h"

#define SIMULATED_CLIENTS 5

struct simulated_client {
    int fd;                /* -1 while it is not connected */
    bool has_stopped;      /* it does not read */
    struct output to_send; /* since it connected */
    size_t sent;
    struct output received; /* likewise */
};

struct simulation {
    bool cuts; /* both ends send only a random part of what they have */
    /* Called whenever the server and the clients can do no more. False ends the run. */
    bool (*next_step)(void);
    /* Called when the server has closed a client's connection. */
    void (*on_close)(struct simulated_client *client);

    struct server server;
    struct worker_pool workers;
    struct simulated_client clients[SIMULATED_CLIENTS];
};

/* Aborts if the server never comes to rest, or if it holds memory for clients in the end. */
void simulation_run(struct simulation *simulation);

/* The client stays unconnected if the server has no memory for it. */
void simulation_connect(struct simulation *simulation, struct simulated_client *client,
                        const struct protocol_ops *protocol);
void simulation_disconnect(struct simulated_client *client);
void simulation_wait(msec_t time);
/* Refuses the `nth` allocation from now, or none for 0. With `persists`, all later ones too. */
void simulation_refuse(long nth, bool persists);
