/* What a protocol does in a batch, and what the batch offers it. All else is the same for every
 * protocol: reading, prefetching, taking turns, the budget and writing. */
#pragma once

#include "server/core/password.h"
#include "server/net/batch.h"

/* A connection that has more goes to the back of the queue. */
#define REQUESTS_PER_TURN 256
#define ENOUGH_HINTS 64
#define USUAL_MOST_ARGS 128

struct speaker {
    const char *error_prefix; /* for turning a newcomer away */
    /* Parses the turn's input into jobs, for as long as batch_takes_more(). */
    void (*add_jobs)(struct batch *batch, struct turn *turn);
    /* The output has room for a small reply. If it fails, the job must have changed nothing. */
    void (*run)(struct batch *batch, const struct job *job);
    /* Says that the job's reply can never fit. */
    void (*complain_of_overflow)(struct batch *batch, const struct job *job);
    /* Makes the connection's parser ready to parse the job again. */
    void (*rewind)(const struct job *job);
};

extern const struct speaker resp_speaker, memcached_speaker;

void resp_run(struct batch *batch, const struct job *job);

/* Runs the jobs so far, which empties the batch. */
void batch_run(struct batch *batch);
/* Leaves the input from this job on for a later turn. What was parsed ahead is forgotten. */
void batch_stop_turn(const struct job *job);
/* For a job that may be slow: stops its turn, and returns true, if that has had its time. */
bool batch_defers(const struct batch *batch, const struct job *job);

static inline bool batch_is_full(const struct batch *batch)
{
    return batch->job_count == BATCH_JOBS || batch->hint_count >= ENOUGH_HINTS ||
           batch->args_used > BATCH_ARGS - USUAL_MOST_ARGS;
}

/* Makes room for a job, and says whether the turn may add it after `requests` others. */
static inline bool batch_takes_more(struct batch *batch, struct turn *turn, size_t requests,
                                    bool *is_stranger)
{
    if (turn->consumed >= turn->input.len)
        return false;
    /* The last request may have given the password, which lifts the limits on this one. */
    if (batch_is_full(batch) || *is_stranger)
        batch_run(batch);
    *is_stranger = client_needs_password(&turn->conn->client, &batch->call->config);
    turn->has_more |= requests == REQUESTS_PER_TURN;
    return !turn->has_more;
}

/* The job takes the next `length` bytes of the turn's input. */
static inline struct job *batch_add_job(struct batch *batch, struct turn *turn, size_t length)
{
    struct job *job = &batch->jobs[batch->job_count++];

    job->turn = turn;
    job->start = turn->consumed;
    turn->consumed += length;
    return job;
}
