/* The runs that the command line asks for. */
#pragma once

#include "server/replay/reader/trace_reader.h"

#define MAX_CHOICES 64

/* The size of the store, in bytes or in entries. The other field is zero. */
struct capacity {
    size_t bytes, entries;
};

struct plan {
    const char *path;
    const struct store_policy *policies[MAX_CHOICES];
    struct capacity capacities[MAX_CHOICES];
    size_t policy_count, capacity_count;
    int64_t value_size, shards, planar_generations, seed, separator;
    struct table_hints hints;
    bool csv;
};

/* Exits after --help, or with a message if the arguments are invalid. */
struct plan plan_read(int argc, char **argv);
