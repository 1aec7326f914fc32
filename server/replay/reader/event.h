/* What one line of a trace did to one key, in any format. */
#pragma once

#include "protocol/slice.h"
#include "store/types.h"

#define UNKNOWN_SIZE (-1)
#define SAME_DEADLINE (-1)

enum operation {
    OP_READ,
    OP_MISS, /* a read that found nothing when the trace was recorded */
    OP_SET,
    OP_ADD,     /* OP_SET, if the key is missing */
    OP_REPLACE, /* OP_SET, if the key exists */
    OP_APPEND,
    OP_GROW,   /* changes or creates a value, which then has at least `size` bytes */
    OP_CHANGE, /* changes a value or its deadline, if the key exists */
    OP_DELETE,
};

struct event {
    enum operation operation;
    struct slice key;
    int64_t size;    /* or UNKNOWN_SIZE */
    msec_t time;     /* 0 in a trace that has no times */
    msec_t deadline; /* or NO_DEADLINE, or SAME_DEADLINE */
};
