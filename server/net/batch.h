/* Running requests. They are parsed a batch at a time, across connections, so that the cache misses
 * of all their keys overlap. Then they run one by one, in order. */
#pragma once

#include "server/commands/dispatch.h"
#include "server/memcached/service.h"
#include "server/net/inbox.h"
#include "server/net/outbox.h"

#define BATCH_JOBS 64
#define BATCH_HINTS 256
#define BATCH_ARGS 512
#define BATCH_TEXT 2048

/* A request, or the parser's complaint in its place. */
struct job {
    struct turn *turn;
    size_t start; /* in the turn's input */
    union {
        struct {
            enum parse_result parsed;
            struct request request;
        };
        struct {
            struct mc_parser before;
            struct mc_request request;
            uint64_t hash;
        } memcached;
    };
};

struct batch {
    struct call *call;
    struct outbox *outbox;
    struct mc_service memcached;
    struct turn *running; /* whose replies the outbox is taking */

    size_t job_count, hint_count, args_used, text_used;
    struct job jobs[BATCH_JOBS];
    struct store_hint hints[BATCH_HINTS];
    struct slice args[BATCH_ARGS];
    uint64_t hashes[BATCH_ARGS];
    char text[BATCH_TEXT];
    struct parsed last; /* explains a malformed request, which is always the last of a batch */
};

/* Adds a turn's requests, and runs the batch whenever it fills. */
void batch_add_turn(struct batch *batch, struct turn *turn);
/* Runs what is left. */
void batch_finish(struct batch *batch);
