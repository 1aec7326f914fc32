/* The function table of a wire protocol (RESP or memcached). Everything else is shared by the
 * protocols: reading, prefetching, taking turns, the budget and writing. The functions are called
 * by the connection's own worker. */
#pragma once

#include "protocol/slice.h"

struct batch;
struct call;
struct connection;
struct job;
struct turn;

/* Where a value lies in a request. */
struct value_location {
    size_t offset, len;
};

struct protocol_ops {
    const char *error_prefix; /* starts the error line that is sent to a refused connection */
    /* Parses the turn's input into jobs, for as long as batch_takes_more(). */
    void (*add_jobs)(struct batch *batch, struct turn *turn);
    /* Runs the jobs that batch_begin_job() returns. Each protocol has its own loop, so that running
     * a job needs no indirect call. */
    void (*run_jobs)(struct batch *batch);
    /* Replies with an error, because the job's real reply can never fit. */
    void (*reply_overflow_error)(struct batch *batch, const struct job *job);
    /* Makes the connection's parser ready to parse the job again. */
    void (*rewind)(const struct job *job);

    /* The functions below take an incomplete request, at which the connection's parser stopped. */

    /* Estimates the size of the whole request. */
    size_t (*estimate)(const struct connection *conn, struct slice input);
    /* True if the input ends inside a value that the command can take as pages; see upload.h. */
    bool (*find_value)(const struct connection *conn, const struct call *call, struct slice input,
                       struct value_location *value);
    /* Adjusts the request so that it parses without the first `bytes` of that value. Returns the
     * offset in `input` at which the rest of the value must follow. */
    size_t (*cut_value)(struct connection *conn, char *input, struct value_location value,
                        size_t bytes);
};
