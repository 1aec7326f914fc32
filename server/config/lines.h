/* Reads a text file as lines of UTF-8, however an editor saved it: with a byte-order mark, in
 * UTF-16 or UTF-32, with any line ending. Bytes of other encodings pass through unchanged.
 *
 * SIGHUP reads files while serving, so nothing here allocates or blocks. That rules out stdio, and
 * iconv, which loads modules that maxmemory does not count. */
#pragma once

#include "server/system/log.h"

#define MAX_LINE_BYTES 2048
#define MAX_FILE_BYTES (1 << 20)

struct lines {
    char text[MAX_LINE_BYTES]; /* the current line, without its ending or a NUL */
    size_t len;
    unsigned number;
    bool is_cut;       /* the line was truncated to fit `text` */
    const char *error; /* why reading stopped before the end of the file, or NULL */

    int fd;
    unsigned unit_bytes;
    bool is_big_endian, after_cr;
    unsigned char block[1024];
    size_t at, end, total;
};

/* Fails unless `path` is a readable regular file of at most MAX_FILE_BYTES. After a failure there
 * is nothing to close. */
bool lines_open(struct lines *lines, const char *path, struct error_text *err);
/* Reads the next line into `text`. Returns false at the end of the file, or with `error` set. */
bool lines_next(struct lines *lines);
void lines_close(struct lines *lines);
