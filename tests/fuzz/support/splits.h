/* A parser must find the same requests in a stream however that is split. */
#pragma once

#include "tests/fuzz/support/fuzz.h"

#define HANG_UP SIZE_MAX

struct stream_parser {
    void (*reset)(void);
    /* Parses once, and notes any request. Returns the bytes that it took or, if that is more than
     * are pending, the bytes that it needs. */
    size_t (*parse)(struct slice pending, bool needs_auth, struct output *notes);
};

void check_splits(const struct stream_parser *parser, struct slice stream);

void note_bytes(struct output *notes, struct slice bytes);
