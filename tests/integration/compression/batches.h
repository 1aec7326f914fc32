/* Writing and reading many values that compress. */
#pragma once

#include "tests/integration/checks/memory_checks.h"

/* Consecutive keys, named after their topic, whose values have one size. */
struct batch {
    unsigned topic;
    int first, count;
    size_t size;
    bool are_hashes; /* with the value in the field "data" */
};

#define BATCH_KEY "t%u:%d"

static inline struct batch batch_of(long long bytes, size_t size, unsigned topic)
{
    return (struct batch){.topic = topic, .count = (int)(bytes / (long long)size), .size = size};
}

/* The value of a key of the batch. Valid until the next call. */
char *batch_value(struct batch batch, int key);

/* Returns how many keys were written before the first that was refused for want of memory. */
int batch_write(struct client *client, struct batch batch);
/* Returns how many keys were there. Those must be intact. */
int batch_read(struct client *client, struct batch batch);

bool is_compressed(struct client *client, struct batch batch, int key);
