/* The workers and their threads. The first runs on the thread that opens the crew. */
#pragma once

#include "server/worker/worker.h"

struct worker_thread {
    struct store_session *session;
    struct worker *worker;
    pthread_t id;
    bool has_thread;
};

struct worker_pool {
    struct registry registry;
    struct worker_thread *threads;
    size_t count;
    struct server *server;
    struct http *http; /* NULL unless metrics-port is set */
};

bool worker_pool_open(struct worker_pool *pool, struct server *server, struct error_text *err);
/* Starts all but the first, and gives the first the metrics port to serve. */
bool worker_pool_start(struct worker_pool *pool, struct error_text *err);
/* Waits for the threads, which leave when the server stops. */
void worker_pool_join(struct worker_pool *pool);
void worker_pool_close(struct worker_pool *pool);
