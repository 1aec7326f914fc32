/* The formats of traces, and what they share. */
#pragma once

#include "server/config/lines.h"
#include "server/replay/reader/row.h"
#include "server/replay/reader/trace_reader.h"

#define HEAD_LINES 100

struct trace_reader {
    struct lines lines;
    struct table_hints hints;
    struct trace_sink sink;
    struct error_text *err;
    bool has_failed;      /* the file could not be read as lines */
    uint64_t line_number; /* of the line last returned, or of the one at fault */

    /* The first lines, which are read ahead to find the format. In `head` a Markdown fence is an
     * empty line, so that it has no part in that. */
    char *head_copies[HEAD_LINES];
    struct slice head[HEAD_LINES];
    size_t head_count, head_returned;

    struct row row; /* scratch space, for any function that splits a line */
};

/* A format's `matches` is true for a line that can only be of that format. Its `read` reads the
 * trace, in which head[first] is the first such line. */
bool monitor_matches(struct slice line);
bool monitor_read(struct trace_reader *reader, size_t first);
bool twitter_matches(struct trace_reader *reader, struct slice line);
bool twitter_read(struct trace_reader *reader, size_t first);
/* For a trace that no format matches. */
bool table_read(struct trace_reader *reader);

/* True for the line that opens or closes a block of code in Markdown, such as ```csv. */
bool is_markdown_fence(struct slice line);
/* Reads a line from the file into `lines`. Returns false at the end, or with `has_failed` set. */
bool reader_read_ahead(struct trace_reader *reader);
/* The same, but starts with the lines of the head. The line is valid until the next call. */
bool reader_next_raw_line(struct trace_reader *reader, struct slice *line);
/* The same, but skips the fences of a trace that was copied from Markdown. */
bool reader_next_line(struct trace_reader *reader, struct slice *line);
/* Skips to head[first], with a notice if there is text in the first `titles` lines. */
void reader_skip_to(struct trace_reader *reader, size_t first, size_t titles);
PRINTF_LIKE(2, 3) void reader_notice(struct trace_reader *reader, const char *format, ...);
/* Checks the event's key and size, and passes it on. */
bool reader_emit(struct trace_reader *reader, const struct event *event);

/* For a column of operations, by memcached's names. A read of 0 bytes is a miss. */
bool parse_operation(struct slice name, int64_t size, enum operation *operation);

/* The start of some text from the trace, with its control characters escaped, for a message. */
struct excerpt {
    char text[200];
};
struct excerpt excerpt_of(struct slice text);
