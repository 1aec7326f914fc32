/* What a protocol does in a batch. All else is the same for every protocol: reading, prefetching,
 * taking turns, the budget and writing. */
#pragma once

#include "server/core/counters.h"

#define NO_MEMORY_FOR_CLIENT "OOM no memory for another client within 'maxmemory'"

struct batch;
struct job;
struct turn;

struct speaker {
    const char *error_prefix; /* for turning a newcomer away */
    /* Parses the turn's input into jobs, for as long as batch_takes_more(). */
    void (*add_jobs)(struct batch *batch, struct turn *turn);
    /* Runs the jobs that batch_begin_job() gives. The loop is here so that it can be inlined. */
    void (*run_jobs)(struct batch *batch);
    /* Says that the job's reply can never fit. */
    void (*complain_of_overflow)(struct batch *batch, const struct job *job);
    /* Makes the connection's parser ready to parse the job again. */
    void (*rewind)(const struct job *job);
};

/* Tells a newcomer why it is not served, and closes the socket. */
void refuse_socket(int fd, const struct speaker *speaker, const char *error,
                   struct counters *counters);
