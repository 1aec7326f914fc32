/* A stream of bytes, cut into frames that each carry a checksum:
 *
 *     | length:4 | 1 to FRAME_BYTES of the stream | XXH3:8 |
 *
 * A frame is verified before any of it is used, so a damaged length is never believed. Each
 * checksum seeds the next, so frames cannot be dropped, repeated or swapped unnoticed. */
#pragma once

#include <stdint.h>

#include "protocol/slice.h"
#include "server/system/log.h"

#define FRAME_BYTES ((size_t)32 << 10)
#define FRAME_HEAD 4
#define FRAME_TAIL 8

/* Writes, or reads, exactly `len` bytes. */
typedef bool transfer_fn(void *context, void *bytes, size_t len, struct error_text *err);

/* Goes one way. The first failure sticks: later writes do nothing, and later reads give zeros. */
struct frames {
    transfer_fn *transfer;
    void *context;
    bool failed;
    struct error_text err;

    uint64_t checksum;
    size_t at, len; /* in the payload; only a reader has a length */
    char buffer[FRAME_HEAD + FRAME_BYTES + FRAME_TAIL];
};

void frames_init(struct frames *frames, transfer_fn *transfer, void *context);
/* Returns false, and keeps the cause unless there is one already. */
bool frames_fail(struct frames *frames, const char *why);

/* Returns where to put the next `*len` bytes, and lowers `*len` to what fits there. */
char *frames_claim(struct frames *frames, size_t *len);
void frames_put(struct frames *frames, const void *bytes, size_t len);
void frames_put_number(struct frames *frames, uint64_t number);
bool frames_flush(struct frames *frames);

/* Lends up to `max` bytes until the next read. */
struct slice frames_borrow(struct frames *frames, size_t max);
/* Skips the bytes if `to` is NULL. */
bool frames_get(struct frames *frames, void *to, size_t len);
/* Fails if the number is above `max`. */
uint64_t frames_get_number(struct frames *frames, uint64_t max);
