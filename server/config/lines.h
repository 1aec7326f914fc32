/* Reads a text file as lines, which may end in LF, CRLF or CR. A file that starts with the byte
 * order mark of UTF-16 or UTF-32 is converted to UTF-8; the bytes of any other are left as they
 * are. The file is read once, so it may be a pipe. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "protocol/slice.h"

#define LINES_BLOCK 1024

struct lines {
    char *text; /* the current line, without its ending or a NUL */
    size_t len, capacity, max_len;
    uint64_t number;
    bool is_cut;       /* the line was truncated to `max_len` */
    const char *error; /* why reading stopped before the end of the file, or NULL */

    FILE *file;
    const struct encoding *encoding; /* NULL if the file is not converted */
    bool after_cr;
    char raw[LINES_BLOCK]; /* read, and not yet converted */
    char block[LINES_BLOCK];
    size_t raw_len, at, end;
};

/* Reads the start of the file into `raw`. */
void lines_open(struct lines *lines, FILE *file, size_t max_len);
/* Reads the next line into `text`. Returns false at the end of the file, or with `error` set. */
bool lines_next(struct lines *lines);
/* Leaves the file open. */
void lines_close(struct lines *lines);

/* The most memory that iconv keeps for the life of the process: 0 until a file is converted. */
size_t lines_iconv_bytes(void);
