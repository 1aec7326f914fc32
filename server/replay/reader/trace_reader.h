/* Recognises a trace's format from its first lines, and turns its lines into events. */
#pragma once

#include <stdio.h>

#include "server/config/config.h"
#include "server/replay/reader/event.h"
#include "server/system/log.h"

#define MAX_COLUMN_NAME MAX_CONFIG_TEXT

/* The options that describe a table. An empty field is detected from the first lines. */
struct table_hints {
    char separator;
    char key_column[MAX_COLUMN_NAME], size_column[MAX_COLUMN_NAME]; /* a name, or a number from 1 */
};

struct trace_sink {
    /* The event is valid only during the call. */
    void (*event)(void *context, const struct event *event);
    /* Tells the user of a guess that was made, or of input that was left out. */
    void (*notice)(void *context, const char *text);
    void *context;
};

/* On failure, sets `*line_number` to the line at fault, or to 0 if it is the file as a whole. */
bool trace_read(FILE *file, const struct table_hints *hints, struct trace_sink sink,
                struct error_text *err, uint64_t *line_number);
