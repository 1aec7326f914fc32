/* The lines of a text file, in UTF-8 or any other superset of ASCII, UTF-16 or UTF-32. A line may
 * end in LF, CRLF or CR. The file is read once, so it may be a pipe. */
#pragma once

#include <iconv.h>
#include <stdint.h>
#include <stdio.h>

#include "protocol/slice.h"
#include "server/system/log.h"

#define INPUT_CHUNK 65536

struct text_input {
    FILE *file;
    struct error_text *err;
    bool has_failed, is_at_end;
    uint64_t line_number, lines_read; /* they differ after text_input_extend() */

    const char *encoding; /* NULL if the bytes are taken as they are */
    iconv_t decoder;
    char raw[INPUT_CHUNK];
    size_t raw_len;

    char *text; /* decoded; the current line starts at `start`, and the next one at `next` */
    size_t start, next, len, capacity;
};

/* Reads the start of the file. Call text_input_close() even if this fails. It leaves `file`
 * open. */
bool text_input_open(struct text_input *input, FILE *file, struct error_text *err);
void text_input_close(struct text_input *input);

/* Copies up to `max` of the next lines that are already in memory, of which the last may be cut
 * short, and returns their number. text_input_next() invalidates them. */
size_t text_input_peek(const struct text_input *input, struct slice *lines, size_t max);

/* The next line, valid until the next call. Returns false at the end, or with `has_failed` set. */
bool text_input_next(struct text_input *input, struct slice *line);
/* The same, but gives the current line and the next as one. */
bool text_input_extend(struct text_input *input, struct slice *line);
