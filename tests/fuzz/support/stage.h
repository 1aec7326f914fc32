/* A small server with two clients, no sockets, and a clock that moves only when told to. */
#pragma once

#include "server/commands/memcached/service.h"
#include "server/dispatch/registry.h"

struct stage {
    struct server server;
    struct registry registry;
    struct client clients[2];
    struct call_context context;
    struct mc_service memcached;
    struct output out;
    char replies[96 * KIB];
};

void stage_open(struct stage *stage);
/* Audits the store, and then checks that emptying it gives back all memory. */
void stage_close(struct stage *stage);

/* Makes the call ready for a request. */
void stage_begin_call(struct stage *stage);
void stage_lock_all(struct stage *stage);
/* Lets time pass, and does all the upkeep. */
void stage_wait(struct stage *stage, msec_t time);
