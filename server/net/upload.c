#include "server/net/upload.h"

#include "store/util/invariant.h"
#include "store/util/macros.h"

void upload_start(struct upload *upload, struct store_session *store, size_t bytes,
                  struct slice first)
{
    struct iovec run;

    INVARIANT(!upload->bytes && bytes % STORE_PAGE_BYTES == 0 && first.len <= bytes);
    upload->bytes = (uint32_t)bytes;
    while (first.len && upload_runs(upload, store, first.len, &run, 1)) {
        size_t len = MIN(run.iov_len, first.len);

        memcpy(run.iov_base, first.data, len);
        upload_advance(upload, store, len);
        first = slice_from(first, len);
    }
    upload_advance(upload, store, first.len);
}

void upload_free(struct upload *upload, struct store_session *store)
{
    store_pages_free(store, &upload->pages);
    *upload = (struct upload){0};
}

size_t upload_runs(struct upload *upload, struct store_session *store, size_t ahead,
                   struct iovec *runs, size_t max_runs)
{
    size_t wanted = MIN(round_up(upload->received + ahead, STORE_PAGE_BYTES), upload->bytes);
    size_t more = wanted - MIN(wanted, store_pages_bytes(upload->pages));

    if (!upload->is_discarding && more &&
        !store_pages_grow(store, &upload->pages, more / STORE_PAGE_BYTES)) {
        store_pages_free(store, &upload->pages);
        upload->is_discarding = true;
    }
    if (upload->is_discarding)
        return 0;
    if (!upload->received)
        upload->cursor = (struct store_cursor){upload->pages.first, 0};

    size_t room = store_pages_bytes(upload->pages) - upload->received;

    return store_cursor_runs(store, upload->cursor, &room, runs, max_runs);
}

void upload_advance(struct upload *upload, const struct store_session *store, size_t len)
{
    upload->received += (uint32_t)len;
    if (!upload->is_discarding)
        store_cursor_advance(store, &upload->cursor, len);
}

struct slice upload_value(const struct upload *upload, const struct store_session *store,
                          struct slice rest)
{
    struct iovec first;

    INVARIANT(upload_is_complete(upload));
    store_cursor_runs(store, (struct store_cursor){upload->pages.first, 0}, &(size_t){1}, &first,
                      1);
    return (struct slice){first.iov_base, upload->bytes + rest.len};
}
