/* What a protocol does in a batch. All else is the same for every protocol: reading, prefetching,
 * taking turns, the budget and writing. */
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
    const char *error_prefix; /* for turning a newcomer away */
    /* Parses the turn's input into jobs, for as long as batch_takes_more(). */
    void (*add_jobs)(struct batch *batch, struct turn *turn);
    /* Runs the jobs that batch_begin_job() gives. The loop is here so that it can be inlined. */
    void (*run_jobs)(struct batch *batch);
    /* Says that the job's reply can never fit. */
    void (*reply_overflow_error)(struct batch *batch, const struct job *job);
    /* Makes the connection's parser ready to parse the job again. */
    void (*rewind)(const struct job *job);

    /* The rest are given an incomplete request, at which the connection's parser has stopped. */

    /* Its likely size. */
    size_t (*estimate)(const struct connection *conn, struct slice input);
    /* True if it has stopped within a value that its command can take as pages. See upload.h. */
    bool (*find_value)(const struct connection *conn, const struct call *call, struct slice input,
                       struct value_location *value);
    /* Makes the request parse without the first `bytes` of that value. Returns where the rest of
     * the value is to follow. */
    size_t (*cut_value)(struct connection *conn, char *input, struct value_location value,
                        size_t bytes);
};
