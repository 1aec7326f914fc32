/* A connection's unsent replies: bytes, and large values that are spliced in among them.
 *
 *     bytes    | $1048600\r\n | the last 24 bytes, \r\n | +OK\r\n |
 *                             ^
 *     splice                  64 pinned pages of the entry
 *
 * A compressed value is spliced whole, and decompressed a little at a time as it is sent.
 *
 * The bytes are in the worker's buffer during the round that wrote them, and afterwards in the
 * connection's own buffer. So callers pass the bytes in, and offsets count from the first unsent
 * byte. Only the connection's own worker may call these functions. */
#pragma once

#include "server/state/buffer.h"
#include "server/state/client.h"
#include "store/pages.h"

struct write_buffer {
    struct buffer own;
    TAILQ_HEAD(splice_list, splice) splices;
    size_t spliced; /* unsent bytes in the splices */
};

void write_buffer_init(struct write_buffer *out);
/* Drops everything that is unsent, unpins the splices and releases the claim. */
void write_buffer_free(struct write_buffer *out, struct account *account,
                       struct store_session *store);

static inline size_t write_buffer_len(const struct write_buffer *out)
{
    return buffer_len(&out->own) + out->spliced;
}

/* The most that splicing an item claims from the budget. */
size_t write_buffer_splice_cost(const struct store_session *store, const struct store_item *item);
/* Pins an item's whole pages, to be sent before byte `at`. The item's shard must be locked. Any
 * result but CLAIM_GRANTED changes nothing. With `force` the budget cannot refuse the claim, so the
 * only failure is CLAIM_NO_MEMORY. */
enum claim_result write_buffer_splice(struct write_buffer *out, struct account *account,
                                      struct store_session *store, const struct store_item *item,
                                      size_t at, bool force);
/* Takes over pages that the account has claimed for a request, to be sent before byte `at`. Their
 * claim becomes that of a reply. Returns false, with nothing changed, if there is no memory. */
bool write_buffer_splice_owned(struct write_buffer *out, struct account *account,
                               struct paged_bytes *bytes, size_t at);
/* Drops the splices that come after byte `mark`. */
void write_buffer_unsplice(struct write_buffer *out, struct account *account,
                           struct store_session *store, size_t mark);
/* The offset of the last splice, or 0 if there is none. */
size_t write_buffer_last_splice(const struct write_buffer *out);

/* Fills `runs` with up to `max_len` bytes of unsent output, interleaving `bytes` and the splices.
 * Returns the number of runs. */
size_t write_buffer_runs(const struct write_buffer *out, const struct store_session *store,
                         struct slice bytes, size_t max_len, struct iovec *runs, size_t max_runs);
/* Advances past `sent` bytes of output, and unpins the splices that are finished. Returns how many
 * of those bytes were not in splices; the caller must drop that many from its buffer. */
size_t write_buffer_advance(struct write_buffer *out, struct account *account,
                            struct store_session *store, size_t sent);

/* True if a splice pins a value that has been replaced or removed from the store. */
bool write_buffer_has_orphan(const struct write_buffer *out, const struct store_session *store);
