/* A small server with two clients, no sockets, and a clock that moves only when told to. */
#pragma once

#include "server/commands/memcached/service.h"
#include "server/dispatch/registry.h"

struct fuzz_fixture {
    struct server server;
    struct registry registry;
    struct client clients[2];
    struct call_context context;
    uint64_t last_cas;
    struct output out;
    char replies[96 * KIB];
};

void fuzz_fixture_open(struct fuzz_fixture *fixture);
/* Audits the store, and then checks that emptying it gives back all memory. */
void fuzz_fixture_close(struct fuzz_fixture *fixture);

/* Makes the call ready for a request. */
void fuzz_fixture_begin_call(struct fuzz_fixture *fixture);
void fuzz_fixture_lock_all(struct fuzz_fixture *fixture);
/* Advances the clock, and runs all pending maintenance. */
void fuzz_fixture_wait(struct fuzz_fixture *fixture, msec_t time);
