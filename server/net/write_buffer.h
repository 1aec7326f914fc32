/* A connection's unsent replies: bytes, and large values that are spliced in among them.
 *
 *     bytes    | $1048600\r\n | the last 24 bytes, \r\n | +OK\r\n |
 *                             ^
 *     splice                  64 pinned pages of the entry
 *
 * The bytes are in the worker's buffer during the round that wrote them, and afterwards in the
 * connection's own. So the functions here are told where they are, and count from the first that is
 * unsent. */
#pragma once

#include "server/state/buffer.h"
#include "store/pages.h"

struct write_buffer {
    struct buffer own;
    TAILQ_HEAD(splice_list, splice) splices;
    size_t spliced; /* their unsent bytes */
};

void write_buffer_init(struct write_buffer *out);
void write_buffer_free(struct write_buffer *out, struct account *account,
                       struct store_session *store);

static inline size_t write_buffer_len(const struct write_buffer *out)
{
    return buffer_len(&out->own) + out->spliced;
}

/* Pins an item's whole pages, to be sent before byte `at`. Its shard must be locked. With `force`
 * the claim cannot be refused, though there may be no memory. */
enum claim_result write_buffer_splice(struct write_buffer *out, struct account *account,
                                      struct store_session *store, const struct store_item *item,
                                      size_t at, bool force);
/* Drops the splices that come after byte `mark`. */
void write_buffer_unsplice(struct write_buffer *out, struct account *account,
                           struct store_session *store, size_t mark);
/* Where the last splice is, or 0. */
size_t write_buffer_last_splice(const struct write_buffer *out);

/* Describes the start of what is unsent, up to `max_len` bytes. Returns the number of runs. */
size_t write_buffer_runs(const struct write_buffer *out, const struct store_session *store,
                         struct slice bytes, size_t max_len, struct iovec *runs, size_t max_runs);
/* Unpins what has been sent. Returns how many of the `sent` bytes were not in splices. */
size_t write_buffer_advance(struct write_buffer *out, struct account *account,
                            struct store_session *store, size_t sent);

/* True if it pins a value that is gone from the store. */
bool write_buffer_has_orphan(const struct write_buffer *out, const struct store_session *store);
