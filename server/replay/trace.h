/* A trace of requests. It is validated in full before the first run, and copied to a temporary
 * file, so that standard input can be replayed many times and its requests take no memory. On any
 * failure these functions exit with a message. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "server/replay/reader/trace_reader.h"

struct trace {
    FILE *temporary;
    uint64_t steps, reads;
    size_t largest_value;
};

/* Only the two kinds of read count toward the hit ratio. */
enum action {
    READ_OR_FILL, /* writes the key if it is missing or its size has changed */
    READ_ONLY,
    WRITE,
    DELETE,
};

/* The temporary file has each step up to the end of its key. */
struct step {
    msec_t time, deadline;
    uint32_t key_len, value_len;
    enum action action;
    char key[STORE_MAX_KEY];
};

/* A path of "-" is standard input. `default_value_len` is for lines that give no size. */
struct trace trace_load(const char *path, const struct table_hints *hints,
                        size_t default_value_len);
void trace_close(struct trace *trace);

void trace_rewind(struct trace *trace);
/* Reads the next step. Call it at most `steps` times after each trace_rewind(). */
void trace_next(struct trace *trace, struct step *step);
