/* An in-memory file for the snapshot codec to write and read. */
#pragma once

#include "server/snapshot/format/frames.h"

struct memory_file {
    char *bytes;
    size_t capacity, len;
    size_t at; /* the read position */
};

/* The context is a struct memory_file. */
transfer_fn memory_file_write, memory_file_read;
