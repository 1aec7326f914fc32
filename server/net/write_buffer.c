#include "server/net/write_buffer.h"

#include "server/system/memory.h"
#include "store/compression.h"
#include "store/util/invariant.h"

struct splice {
    TAILQ_ENTRY(splice) link;
    size_t at, left;
    struct store_pages pages;
    struct store_cursor cursor;
    struct store_stream *stream; /* if the value is compressed; it replaces the cursor */
    bool is_owned;               /* the pages are the connection's own, and not an entry's */
};

void write_buffer_init(struct write_buffer *out)
{
    *out = (struct write_buffer){0};
    TAILQ_INIT(&out->splices);
}

static enum claim_result claim(struct account *account, size_t bytes, bool force)
{
    enum claim_result result = budget_claim(account, CLAIM_REPLY, bytes);

    if (result == CLAIM_GRANTED || !force)
        return result;
    budget_force(account, CLAIM_REPLY, bytes);
    return CLAIM_GRANTED;
}

static enum claim_result pin(struct account *account, struct store_session *store,
                             struct store_pages pages, bool force)
{
    size_t bytes = store_pages_bytes(pages);

    /* While the budget is tight, even a value that is already pinned and charged needs a claim.
     * Otherwise overlapping readers could keep it pinned indefinitely while other clients wait. */
    if (!bytes || ((force || !budget_is_tight(account->budget)) && store_pin_again(store, pages))) {
        account->pinned += bytes;
        return CLAIM_GRANTED;
    }

    enum claim_result result = claim(account, bytes, force);

    if (result != CLAIM_GRANTED)
        return result;
    account->pinned += bytes;
    if (store_pin(store, pages))
        budget_charge_shared(account, bytes);
    else
        budget_release(account, CLAIM_REPLY, bytes);
    return CLAIM_GRANTED;
}

static enum claim_result open_stream(struct splice *splice, struct account *account,
                                     struct store_session *store, const struct store_item *item,
                                     bool force)
{
    enum claim_result result = claim(account, STORE_STREAM_BYTES, force);

    if (result != CLAIM_GRANTED)
        return result;
    splice->stream = store_stream_open(store, item);
    if (!splice->stream) {
        budget_release(account, CLAIM_REPLY, STORE_STREAM_BYTES);
        return CLAIM_NO_MEMORY;
    }
    budget_charge_shared(account, STORE_STREAM_BYTES);
    account->pinned += STORE_STREAM_BYTES;
    return CLAIM_GRANTED;
}

static void free_splice(struct splice *splice, struct account *account, struct store_session *store)
{
    if (splice->stream) {
        store_stream_close(store, splice->stream);
        budget_unpin(account, STORE_STREAM_BYTES);
        budget_release_shared(account, STORE_STREAM_BYTES);
    }
    memory_free(splice);
}

size_t write_buffer_splice_cost(const struct store_session *store, const struct store_item *item)
{
    return store_pages_bytes(store_item_pages(store, item)) +
           (item->is_compressed ? STORE_STREAM_BYTES : 0);
}

static void add_splice(struct write_buffer *out, struct splice *splice)
{
    splice->cursor = (struct store_cursor){splice->pages.first, 0};
    TAILQ_INSERT_TAIL(&out->splices, splice, link);
    out->spliced += splice->left;
}

enum claim_result write_buffer_splice(struct write_buffer *out, struct account *account,
                                      struct store_session *store, const struct store_item *item,
                                      size_t at, bool force)
{
    struct splice *splice = memory_alloc(sizeof *splice);
    struct store_pages pages = store_item_pages(store, item);

    if (!splice)
        return CLAIM_NO_MEMORY;
    *splice = (struct splice){
        .at = at,
        .left = item->is_compressed ? item->size : store_paged_bytes(item->size),
        .pages = pages,
    };

    enum claim_result result =
        item->is_compressed ? open_stream(splice, account, store, item, force) : CLAIM_GRANTED;

    if (result == CLAIM_GRANTED)
        result = pin(account, store, pages, force);
    if (result != CLAIM_GRANTED) {
        free_splice(splice, account, store);
        return result;
    }
    store_note_read(store, item, item->size);
    add_splice(out, splice);
    return CLAIM_GRANTED;
}

bool write_buffer_splice_owned(struct write_buffer *out, struct account *account,
                               struct paged_bytes *bytes, size_t at)
{
    struct splice *splice = memory_alloc(sizeof *splice);

    if (!splice)
        return false;
    *splice =
        (struct splice){.at = at, .left = bytes->len, .pages = bytes->pages, .is_owned = true};
    add_splice(out, splice);
    /* In this order, so that no waiter is granted the memory in between. */
    budget_force(account, CLAIM_REPLY, store_pages_bytes(bytes->pages));
    budget_release(account, CLAIM_REQUEST, store_pages_bytes(bytes->pages));
    *bytes = (struct paged_bytes){0};
    return true;
}

static void drop_splice(struct write_buffer *out, struct account *account,
                        struct store_session *store, struct splice *splice)
{
    size_t bytes = store_pages_bytes(splice->pages);

    TAILQ_REMOVE(&out->splices, splice, link);
    out->spliced -= splice->left;
    if (splice->is_owned) {
        store_pages_free(store, &splice->pages);
        budget_release(account, CLAIM_REPLY, bytes);
    } else if (bytes) {
        budget_unpin(account, bytes);
        if (store_unpin(store, splice->pages))
            budget_release_shared(account, bytes);
    }
    free_splice(splice, account, store);
}

size_t write_buffer_last_splice(const struct write_buffer *out)
{
    return TAILQ_EMPTY(&out->splices) ? 0 : TAILQ_LAST(&out->splices, splice_list)->at;
}

void write_buffer_unsplice(struct write_buffer *out, struct account *account,
                           struct store_session *store, size_t mark)
{
    while (write_buffer_last_splice(out) > mark)
        drop_splice(out, account, store, TAILQ_LAST(&out->splices, splice_list));
}

void write_buffer_free(struct write_buffer *out, struct account *account,
                       struct store_session *store)
{
    while (!TAILQ_EMPTY(&out->splices))
        drop_splice(out, account, store, TAILQ_FIRST(&out->splices));
    INVARIANT(!out->spliced);
    buffer_free(&out->own, account, CLAIM_REPLY);
}

/* Like store_cursor_runs(), for either kind of splice. */
static size_t splice_runs(const struct splice *splice, const struct store_session *store,
                          size_t *len, struct iovec *runs, size_t max_runs)
{
    if (!splice->stream)
        return store_cursor_runs(store, splice->cursor, len, runs, max_runs);
    if (!*len || !max_runs) {
        *len = 0;
        return 0;
    }
    *runs = store_stream_peek(splice->stream);
    *len = runs->iov_len = MIN(runs->iov_len, *len);
    return 1;
}

size_t write_buffer_runs(const struct write_buffer *out, const struct store_session *store,
                         struct slice bytes, size_t max_len, struct iovec *runs, size_t max_runs)
{
    size_t count = 0, at = 0;

    for (const struct splice *splice = TAILQ_FIRST(&out->splices); count < max_runs && max_len;
         splice = TAILQ_NEXT(splice, link)) {
        size_t len = MIN((splice ? splice->at : bytes.len) - at, max_len);

        if (len)
            runs[count++] = (struct iovec){(char *)bytes.data + at, len};
        at += len;
        max_len -= len;
        if (!splice)
            break;
        len = MIN(splice->left, max_len);
        count += splice_runs(splice, store, &len, runs + count, max_runs - count);
        if (len < splice->left)
            break;
        max_len -= len;
    }
    return count;
}

size_t write_buffer_advance(struct write_buffer *out, struct account *account,
                            struct store_session *store, size_t sent)
{
    struct splice *splice;

    /* Spliced bytes are subtracted from `sent`, which leaves the count of ordinary bytes. */
    while ((splice = TAILQ_FIRST(&out->splices)) && sent > splice->at) {
        size_t len = MIN(sent - splice->at, splice->left);

        sent -= len;
        splice->left -= len;
        out->spliced -= len;
        if (!splice->left)
            drop_splice(out, account, store, splice);
        else if (splice->stream)
            store_stream_advance(splice->stream, len);
        else
            store_cursor_advance(store, &splice->cursor, len);
    }
    TAILQ_FOREACH (splice, &out->splices, link)
        splice->at -= sent;
    return sent;
}

bool write_buffer_has_orphan(const struct write_buffer *out, const struct store_session *store)
{
    const struct splice *splice;

    TAILQ_FOREACH (splice, &out->splices, link) {
        if (!splice->is_owned && splice->pages.count &&
            store_pages_are_orphaned(store, splice->pages))
            return true;
    }
    return false;
}
