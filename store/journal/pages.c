/* The records of shared pages.
 *
 * A change saves only the bytes that it overwrites, since most touch a small part of a page. Once
 * those records add up to MAX_SAVED_IN_PARTS for a page, the whole page is copied, and later
 * changes to it cost nothing. So the journal never takes much more than the pages that were
 * changed. The page's `saved` counts this, and is 0 again when the operation ends. */
#include "store/core/internal.h"
#include "store/core/reclaim.h"

#define SAVED_UNIT 16 /* bytes */
#define MAX_SAVED_IN_PARTS (2 * KIB)
#define WHOLLY_SAVED UINT8_MAX /* or added by this operation */

_Static_assert(MAX_SAVED_IN_PARTS / SAVED_UNIT < WHOLLY_SAVED, "`saved` has one byte");

static uint8_t *saved_of(const struct store_session *session, page_t page)
{
    return &session->store->pool.classes[page].saved;
}

/* Bytes. */

struct bytes_record {
    struct journal_record record;
    char *start;
    char *copy; /* `bytes`, or a block for a whole page */
    size_t len;
    char bytes[];
};

static void forget_bytes(struct store_session *session, struct journal_record *record)
{
    struct bytes_record *saved = (struct bytes_record *)record;

    *saved_of(session, page_at(&session->store->pool, saved->start)) = 0;
    if (saved->copy != saved->bytes)
        journal_free(session, saved->copy);
}

static void restore_bytes(struct store_session *session, struct journal_record *record)
{
    const struct bytes_record *saved = (struct bytes_record *)record;

    memcpy(saved->start, saved->copy, saved->len);
    forget_bytes(session, record);
}

static const struct journal_type bytes_record = {{
    [UNDO_PAGES] = restore_bytes,
    [COMMIT_MEMORY] = forget_bytes,
}};

/* The bytes must lie within one page. */
void journal_save_bytes(struct store_session *session, void *start, size_t len)
{
    const struct pool *pool = &session->store->pool;
    page_t page = page_at(pool, start);
    uint8_t *units = saved_of(session, page);
    struct bytes_record *saved;
    size_t total = *units + round_up(sizeof *saved + len, SAVED_UNIT) / SAVED_UNIT;

    if (*units == WHOLLY_SAVED || !len)
        return;
    if (total <= MAX_SAVED_IN_PARTS / SAVED_UNIT) {
        saved = journal_add(session, &bytes_record, sizeof *saved + len);
        *saved = (struct bytes_record){saved->record, start, saved->bytes, len};
        *units = (uint8_t)total;
    } else {
        saved = journal_add(session, &bytes_record, sizeof *saved);
        *saved = (struct bytes_record){saved->record, page_address(pool, page),
                                       journal_alloc(session, PAGE_BYTES), PAGE_BYTES};
        *units = WHOLLY_SAVED;
    }
    INVARIANT(saved->copy);
    memcpy(saved->copy, saved->start, saved->len);
}

/* Runs of pages. */

struct run_record {
    struct journal_record record;
    struct page_run run;
    bool is_extent;
};

static void mark_run(struct store_session *session, struct page_run run, uint8_t units)
{
    for (page_t page = run.first; run.count--; page = session->store->pool.pages[page].next)
        *saved_of(session, page) = units;
}

static void free_run(struct store_session *session, struct journal_record *record)
{
    const struct run_record *saved = (struct run_record *)record;
    struct page_run run = saved->run;

    mark_run(session, run, 0);
    if (saved->is_extent)
        extent_free_run(run, &session->op.reservation);
    else
        pool_free_pages(&session->op.reservation, run.first, run.last, run.count);
}

static void keep_grown(struct store_session *session, struct journal_record *record)
{
    mark_run(session, ((struct run_record *)record)->run, 0);
}

static void cut_grown(struct store_session *session, struct journal_record *record)
{
    struct page_run run = ((struct run_record *)record)->run;

    chain_cut(&session->store->pool, &(page_t){0}, run.first, run.count);
    free_run(session, record);
}

static void put_back_cut(struct store_session *session, struct journal_record *record)
{
    chain_uncut(&session->store->pool, ((struct run_record *)record)->run);
}

/* For this kind, only the run's first page and its count are known. */
static void release_whole(struct store_session *session, struct journal_record *record)
{
    const struct run_record *saved = (struct run_record *)record;
    struct store_extent whole = {saved->run.first, saved->run.count};

    (saved->is_extent ? journal_release_extent : journal_release_chain)(session, NULL, whole);
}

static const struct journal_type grown_record = {{
    [UNDO_PAGES] = cut_grown,
    [COMMIT_MEMORY] = keep_grown,
}};
static const struct journal_type cut_record = {{
    [UNDO_PAGES] = put_back_cut,
    [COMMIT_MEMORY] = free_run,
}};
static const struct journal_type released_record = {{[COMMIT_MEMORY] = release_whole}};

static void add_run(struct store_session *session, const struct journal_type *type,
                    struct page_run run, bool is_extent)
{
    struct run_record *saved = journal_add(session, type, sizeof *saved);

    saved->run = run;
    saved->is_extent = is_extent;
    if (type == &grown_record)
        mark_run(session, run, WHOLLY_SAVED);
}

void journal_note_grown(struct store_session *session, struct page_run run)
{
    add_run(session, &grown_record, run, true);
}

void journal_note_cut(struct store_session *session, struct page_run run)
{
    add_run(session, &cut_record, run, true);
}

void journal_release_chain(struct store_session *session, struct saved_key *saved,
                           struct store_extent chain)
{
    if (saved && saved->shares_chain) {
        add_run(session, &released_record, (struct page_run){chain.chain, 0, chain.pages}, false);
        saved->shares_chain = false;
    } else if (chain.pages) {
        chain_release(chain.chain, chain.pages, &session->op.reservation);
    }
}

void journal_release_extent(struct store_session *session, struct saved_key *saved,
                            struct store_extent extent)
{
    if (saved && saved->shares_extent) {
        add_run(session, &released_record, (struct page_run){extent.chain, 0, extent.pages}, true);
        saved->shares_extent = false;
    } else if (extent.pages) {
        extent_free(extent, &session->op.reservation);
    }
}

OUT_OF_LINE void journal_resize_chain(struct store_session *session, struct saved_key *saved,
                                      struct store_extent *chain, size_t pages)
{
    struct reservation *reservation = &session->op.reservation;

    if (!saved || !saved->shares_chain) {
        chain_resize(&chain->chain, chain->pages, pages, reservation);
    } else if (pages > chain->pages) {
        add_run(session, &grown_record,
                chain_grow(&chain->chain, pages - chain->pages, reservation), false);
    } else if (pages < chain->pages) {
        page_t first = chain_seek(reservation->pool, chain->chain, chain->pages, pages);

        add_run(session, &cut_record,
                chain_cut(reservation->pool, &chain->chain, first, chain->pages - pages), false);
        saved->shares_chain = pages;
    }
    chain->pages = (uint32_t)pages;
}

/* Each page may need a copy. The records may need new chunks, whose ends can stay unused. */
bool journal_reserve_pages(struct store_session *session, size_t pages, size_t runs, size_t kept)
{
    size_t records = pages * (MAX_SAVED_IN_PARTS + sizeof(struct bytes_record)) +
                     runs * sizeof(struct run_record);
    size_t chunks =
        records <= session->journal.room ? 0 : records / (PAGE_BYTES - 2 * MAX_SAVED_IN_PARTS) + 1;

    if (session->journal.has_failed ||
        !reclaim_standing(session, (pages + chunks) * PAGE_BYTES, 0, kept))
        return journal_fail(session);
    return true;
}

bool journal_save_range(struct store_session *session, const struct saved_key *saved,
                        const struct entry *entry, size_t offset, size_t len)
{
    if (!entry_is_chunked(entry) || (saved->is_replaced && !saved->shares_chain))
        return true;

    const struct pool *pool = &session->store->pool;
    size_t pages = entry_shape(entry).pages, end = MIN(offset + len, pages * PAGE_BYTES);
    page_t page =
        offset < end ? chain_seek(pool, entry_parts(entry).chain, pages, offset / PAGE_BYTES) : 0;

    for (size_t part; offset < end; offset += part, page = pool->pages[page].next) {
        part = MIN(end - offset, PAGE_BYTES - offset % PAGE_BYTES);
        if (!journal_reserve_pages(session, 1, 0, 0))
            return false;
        journal_save_bytes(session, page_address(pool, page) + offset % PAGE_BYTES, part);
    }
    return journal_make_room(session, 0);
}
