/* Finds a table's separator, header and columns in its first lines. */
#pragma once

#include "server/replay/reader/trace_format.h"

#define NO_COLUMN SIZE_MAX

enum role { ROLE_KEY, ROLE_SIZE, ROLE_OPERATION, ROLE_UNUSED, ROLES };

struct layout {
    char separator;
    size_t columns[ROLES]; /* or NO_COLUMN */
    size_t width;          /* the most cells that a row may have */
    size_t first_row;      /* in the reader's `head` */
    bool has_header;       /* in the line before `first_row` */
};

bool layout_find(struct trace_reader *reader, struct layout *layout);
/* True if a header puts the keys in another column than `key`, or the sizes than `size`. */
bool layout_contradicts(struct trace_reader *reader, size_t key, size_t size);

/* Splits the line at a comma or blanks. True if that gives a key and a size, or, unless
 * `needs_size`, at most a key. */
bool is_plain_row(struct row *row, struct slice line, bool needs_size);
