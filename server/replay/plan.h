/* The runs that the command line asks for. */
#pragma once

#include "server/replay/run.h"

#define MAX_CHOICES 64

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
