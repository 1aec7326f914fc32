/* The workers and their threads. The first runs on the thread that opens the crew. */
#pragma once

#include "server/net/worker.h"

struct hand {
    struct store_session *session;
    struct worker *worker;
    pthread_t thread;
    bool has_thread;
};

struct crew {
    struct registry registry;
    struct hand *hands;
    size_t count;
    struct server *server;
    struct http *http; /* NULL unless metrics-port is set */
};

bool crew_open(struct crew *crew, struct server *server, struct cause *cause);
/* Starts all but the first, and gives the first the metrics port to serve. */
bool crew_start(struct crew *crew, struct cause *cause);
/* Waits for the threads, which leave when the server stops. */
void crew_join(struct crew *crew);
void crew_close(struct crew *crew);
