/* A large value that is received straight into the pages that will hold it.
 *
 * The start of the value, as many whole pages as it fills, is cut out of the request. The parser
 * sees the request without those bytes, and the command that stores the value is given the pages.
 */
#pragma once

#include "protocol/slice.h"
#include "store/pages.h"

/* Starts as zeros, which is no upload. */
struct upload {
    uint32_t bytes, received; /* both count only what is cut out */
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

/* Begins with the part of the value that has been read already, which is at most `bytes`. */
void upload_start(struct upload *upload, struct store_session *store, size_t bytes,
                  struct slice first);
void upload_free(struct upload *upload, struct store_session *store);

/* Describes where the next bytes go, allocating up to `ahead` more. Returns the number of runs,
 * which is 0 if the upload is lost. */
size_t upload_runs(struct upload *upload, struct store_session *store, size_t ahead,
                   struct iovec *runs, size_t max_runs);
void upload_advance(struct upload *upload, const struct store_session *store, size_t len);

/* The whole value, which ends with `rest`. Only its first page can be read through the slice. */
struct slice upload_value(const struct upload *upload, const struct store_session *store,
                          struct slice rest);
