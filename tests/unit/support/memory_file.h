/* A snapshot in memory. */
#pragma once

#include "server/snapshot/format/frames.h"

struct memory_file {
    char *bytes;
    size_t capacity, len;
    size_t at; /* where playing has got to */
};

/* The context is a tape. */
transfer_fn memory_file_write, memory_file_read;
