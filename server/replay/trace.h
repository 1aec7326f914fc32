/* A trace of requests. It is validated in full before the first run, and copied to a temporary
 * file, so that standard input can be replayed many times and a long trace takes no memory. On any
 * failure these functions exit with a message. */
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

/* A path of "-" is standard input. `default_value_len` is for lines that give no size. */
struct trace trace_load(const char *path, size_t default_value_len);
void trace_close(struct trace *trace);

void trace_rewind(struct trace *trace);
/* Reads the next request. Call it at most `requests` times after each trace_rewind(). */
void trace_next(struct trace *trace, struct access *access);
