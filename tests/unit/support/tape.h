/* A snapshot in memory. */
#pragma once

#include "server/snapshot/format/frames.h"

struct tape {
    char *bytes;
    size_t capacity, len;
    size_t at; /* where playing has got to */
};

/* The context is a tape. */
transfer_fn tape_record, tape_play;
