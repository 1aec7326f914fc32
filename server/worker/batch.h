/* Running requests. They are parsed a batch at a time, across connections, so that the cache misses
 * of all their keys overlap. Then they run one by one, in order. */
#pragma once

#include "server/commands/memcached/service.h"
#include "server/dispatch/dispatch.h"
#include "server/net/protocol_ops.h"
#include "server/net/writer.h"
#include "server/state/client.h"

#define BATCH_JOBS 64
#define BATCH_HINTS 256
#define BATCH_ARGS 512
#define BATCH_TEXT 2048
/* A connection that has more goes to the back of the queue. */
#define REQUESTS_PER_TURN 256
#define BATCH_FULL_HINTS 64
#define MAX_TYPICAL_ARGS 128
#define MAX_ROUND_MSEC 50

/* A request, or the parser's complaint in its place. */
struct job {
    struct turn *turn;
    size_t start, len; /* in the turn's input */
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
    struct writer *writer;
    struct mc_service memcached;
    struct turn *running;  /* whose replies the writer is taking */
    msec_t began_at;       /* of the round */
    uint64_t hits, misses; /* the worker's counts before the job in hand */

    const struct job *next; /* to run */
    size_t job_count, hint_count, args_used, text_used;
    struct job jobs[BATCH_JOBS];
    struct store_hint hints[BATCH_HINTS];
    struct slice args[BATCH_ARGS];
    uint64_t hashes[BATCH_ARGS];
    char text[BATCH_TEXT];
    struct resp_parsed last; /* explains a malformed request, which is always the last of a batch */
};

void batch_begin_round(struct batch *batch);
/* True once a round has run for so long that the worker must get back to its event loop. Its other
 * requests are then left for later turns. */
static inline bool batch_is_overdue(const struct batch *batch)
{
    return batch->call->now - batch->began_at > MAX_ROUND_MSEC;
}

/* Adds a turn's requests, and runs the batch whenever it fills. */
void batch_add_turn(struct batch *batch, struct turn *turn);
/* Runs what is left. */
void batch_finish(struct batch *batch);

/* The protocols that the server speaks. */

extern const struct protocol_ops resp_protocol, memcached_protocol;

/* The rest is for the protocols. */

/* Runs the jobs so far, which empties the batch. */
void batch_run(struct batch *batch);
/* Runs the batch, whose only job is the request that the connection's upload belongs to. `*value`
 * is that request's value as it was parsed, and is made to stand for the whole. */
void batch_run_upload(struct batch *batch, struct upload *upload, struct slice *value);
/* The running turn's next job, or NULL. The output has room for a small reply; if it fails, the job
 * must have changed nothing. */
const struct job *batch_begin_job(struct batch *batch);
void batch_end_job(struct batch *batch, const struct job *job);
/* Leaves the input from this job on for a later turn. What was parsed ahead is forgotten. */
void batch_stop_turn(const struct job *job);
/* For a job that may be slow: stops its turn, and returns true, if that has had its time. */
bool batch_defer_slow_job(const struct batch *batch, const struct job *job);

static inline bool batch_is_full(const struct batch *batch)
{
    return batch->job_count == BATCH_JOBS || batch->hint_count >= BATCH_FULL_HINTS ||
           batch->args_used > BATCH_ARGS - MAX_TYPICAL_ARGS;
}

/* Makes room for a job, and says whether the turn may add it after `requests` others. */
static inline bool batch_takes_more(struct batch *batch, struct turn *turn, size_t requests,
                                    bool *needs_auth)
{
    if (turn->consumed >= turn->input.len)
        return false;
    /* The last request may have given the password, which lifts the limits on this one. */
    if (batch_is_full(batch) || *needs_auth)
        batch_run(batch);
    *needs_auth = client_needs_auth(&turn->conn->client, call_config(batch->call));
    turn->has_more |= requests == REQUESTS_PER_TURN;
    return !turn->has_more;
}

/* The job takes the next `length` bytes of the turn's input. */
static inline struct job *batch_add_job(struct batch *batch, struct turn *turn, size_t length)
{
    struct job *job = &batch->jobs[batch->job_count++];

    job->turn = turn;
    job->start = turn->consumed;
    job->len = length;
    turn->consumed += length;
    return job;
}
