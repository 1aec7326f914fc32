/* A user's trace. It is checked whole before the first run, and kept in a temporary file: standard
 * input can then be replayed many times, and a long trace takes no memory. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "store/types.h"

struct trace {
    FILE *spool;
    uint64_t requests;
    size_t largest_value;
};

struct access {
    uint32_t key_len, value_len;
    char key[STORE_MAX_KEY];
};

/* A path of "-" is standard input. Exits with a message if the trace cannot be used. */
struct trace trace_load(const char *path, size_t default_value_len);
void trace_close(struct trace *trace);

void trace_rewind(struct trace *trace);
/* Call it once for each of the requests. */
void trace_next(struct trace *trace, struct access *access);
