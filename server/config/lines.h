/* A text file as lines of UTF-8, however an editor saved it: with a byte-order mark, in UTF-16 or
 * UTF-32, with any line ending. Bytes of other encodings pass through.
 *
 * SIGHUP reads files while serving, so nothing here allocates or waits. That rules out stdio, and
 * iconv, which loads modules that the memory limit does not know of. */
#pragma once

#include "protocol/slice.h"
#include "server/system/log.h"

#define MAX_LINE_BYTES 2048
#define MAX_FILE_BYTES (1 << 20)

struct lines {
    char text[MAX_LINE_BYTES]; /* the latest line, without its ending or a NUL */
    size_t len;
    unsigned number;
    bool is_cut;       /* the line is longer than `text` */
    const char *error; /* why the lines ended early, or NULL */

    int fd;
    unsigned unit_bytes;
    bool is_big_endian, after_cr;
    unsigned char block[1024];
    size_t at, end, total;
};

bool lines_open(struct lines *lines, const char *path, struct error_text *err);
bool lines_next(struct lines *lines);
void lines_close(struct lines *lines);
