/* A stream of bytes, cut into frames that each carry a checksum:
 *
 *     | length:4 | 1 to FRAME_BYTES of the stream | XXH3:8 |
 *
 * A frame is verified before any of it is used, so a damaged length is never trusted. Each
 * checksum seeds the next, so frames cannot be dropped, repeated or swapped unnoticed. */
#pragma once

#include <stdint.h>

#include "protocol/slice.h"
#include "server/system/log.h"

#define FRAME_BYTES ((size_t)32 << 10)
#define FRAME_HEAD 4
#define FRAME_TAIL 8

/* Writes, or reads, exactly `len` bytes. On failure it returns false, with the reason in `err`. */
typedef bool transfer_fn(void *context, void *bytes, size_t len, struct error_text *err);

/* Either a reader or a writer. After the first failure, `failed` stays set and `err` has the
 * reason: later writes do nothing, and later reads return zero or no bytes. */
struct frames {
    transfer_fn *transfer;
    void *context;
    bool failed;
    struct error_text err;

    uint64_t checksum;
    size_t at, len; /* the position in the payload; and, for a reader, the payload's length */
    char buffer[FRAME_HEAD + FRAME_BYTES + FRAME_TAIL];
};

void frames_init(struct frames *frames, transfer_fn *transfer, void *context);
/* Marks the stream as failed and returns false. An earlier failure keeps its reason. */
bool frames_fail(struct frames *frames, const char *why);

/* Returns where the caller must put the next `*len` bytes, and lowers `*len` to what fits in the
 * current frame. */
char *frames_reserve(struct frames *frames, size_t *len);
void frames_put(struct frames *frames, const void *bytes, size_t len);
void frames_put_number(struct frames *frames, uint64_t number);
/* Writes the current frame, which must not be empty. Returns false if any write has failed. */
bool frames_flush(struct frames *frames);

/* Consumes up to `max` bytes without copying them. The slice is valid until the next read. */
struct slice frames_next_bytes(struct frames *frames, size_t max);
/* Copies `len` bytes, or skips them if `to` is NULL. Returns false if any read has failed. */
bool frames_get(struct frames *frames, void *to, size_t len);
/* Returns 0 on failure. A number above `max` fails the stream. */
uint64_t frames_get_number(struct frames *frames, uint64_t max);
