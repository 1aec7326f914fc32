/* An upload: a large value that is received straight into the store pages that will hold it.
 *
 * The start of the value, as many whole pages as it fills, is cut out of the request. The parser
 * sees the request without those bytes, and the command that stores the value is given the pages.
 *
 * The pages are covered by the claim of the connection's read buffer. These functions need no shard
 * locked. */
#pragma once

#include "protocol/slice.h"
#include "store/pages.h"

/* A zeroed struct means that there is no upload. */
struct upload {
    uint32_t bytes, received; /* expected and received; both count only the part that is cut out */
    struct store_pages pages;
    struct store_cursor cursor;
    bool is_discarding; /* there was no memory for the pages, so the bytes are read and dropped */
};

static inline bool upload_is_receiving(const struct upload *upload)
{
    return upload->received < upload->bytes;
}

static inline bool upload_is_complete(const struct upload *upload)
{
    return !upload_is_receiving(upload) && !upload->is_discarding;
}

/* Starts an upload of `bytes`, a multiple of the page size. `first` is the part of the value that
 * has been read already, and is at most that long. Sets `is_discarding` if there is no memory. */
void upload_start(struct upload *upload, struct store_session *store, size_t bytes,
                  struct slice first);
/* Frees the pages, unless an entry has taken them over, and resets the upload. */
void upload_free(struct upload *upload, struct store_session *store);

/* Fills `runs` with the memory for the next bytes, allocating pages for up to `ahead` more, which
 * may evict. Returns the number of runs. If there is no memory, frees all the pages, sets
 * `is_discarding` and returns 0. */
size_t upload_runs(struct upload *upload, struct store_session *store, size_t ahead,
                   struct iovec *runs, size_t max_runs);
/* Records that `len` more bytes have been received. */
void upload_advance(struct upload *upload, const struct store_session *store, size_t len);

/* Returns a slice with the length of the whole value, which ends with `rest`. Only the first page
 * can be read through the slice. The upload must be complete. */
struct slice upload_value(const struct upload *upload, const struct store_session *store,
                          struct slice rest);
