/* The kinds of traffic. Each runs to its end and leaves its figures in the meter. */
#pragma once

#include "tests/bench/load/encoding.h"
#include "tests/bench/load/meter.h"

struct job {
    uint64_t port, server_pid;
    uint64_t first, keys; /* the range of key numbers */
    uint64_t value_bytes, deadline;
    uint64_t connections, pipeline, multi_get, classic_get, set_percent;
    uint64_t tracking, messages;
    uint64_t milliseconds, seed;
    uint64_t given_values, zipf_percent, requests;
    struct wire *wires; /* one, or one for each given value */
    struct meter meter;
};

void run_fill(struct job *job);
void run_read(struct job *job);
void run_mix(struct job *job);
void run_aside(struct job *job);
void run_replay(struct job *job);
void run_probe(struct job *job);
void run_publish(struct job *job);
