#include "store/compression/convert.h"

#include "store/collection/outline.h"
#include "store/compression.h"
#include "store/compression/decode.h"
#include "store/compression/dictionaries.h"
#include "store/compression/encode.h"
#include "store/compression/screening.h"
#include "store/core/floor.h"
#include "store/core/reclaim.h"
#include "store/core/sizing.h"
#include "store/heap.h"
#include "store/keys/write_plan.h"
#include "store/memory/chain.h"
#include "store/shard/pattern_sweep.h"

#define SHORT_KEY 256
#define WORK_PER_VALUE 256
#define EXPANDING_SPEEDUP 4
#define EXPANDING_WORK (256 * KIB) /* for one store_expand() */
#define TRIAL_BLOCKS 4             /* a value that has not shrunk by then is given up */

bool convert_may_touch(const struct shard *shard, const struct entry *entry, msec_t now)
{
    return !shard_is_expired(shard, entry, now) &&
           !(shard->dbs_with_patterns && shard_is_flushed(shard, entry));
}

bool convert_may_touch_ref(const struct shard *shard, unsigned db, uint64_t hash, ref_t ref,
                           msec_t now)
{
    if (!shard->tables[db] || !index_find_ref(&shard->index, shard->tables[db], hash, ref))
        return false;

    struct entry entry = entry_at(shard->index.pool, ref);

    return convert_may_touch(shard, &entry, now);
}

bool convert_may_expand(const struct store_session *session, size_t len)
{
    if (RELAXED_LOAD(session->store->evicts_any) || compressor_free_bytes(session) >= len)
        return true;
    for (size_t number = 0; number < session->store->shard_count; number++) {
        if (shard_candidates(&session->store->shards[number]))
            return true;
    }
    return false;
}

/* Puts the planned entry in the slot of `old`, which neither the policy nor a watcher notices. */
static void replace_unseen(struct store_session *session, const struct write_plan *plan,
                           const struct entry_location *old)
{
    struct shard *shard = plan->shard;
    ref_t *slot = index_find_ref(&shard->index, shard->tables[plan->db], plan->key->hash, old->ref);
    struct entry_location built = *old;

    shard_uncount(shard, old);
    write_build(session, plan, shard, &built);
    *slot = built.ref;
    if (shard->newest == old->ref)
        shard->newest = built.ref;
    shard->compression.has_active |= plan->shape.flags & ENTRY_ACTIVE;
    sizing_note(session, ACCESS_RESIZE, plan->key->hash, built.ref);
}

/* A conversion is not undone. But an entry that an undoable operation has written may share its
 * pages with the journal. */
static bool follow_journal(struct store_session *session, struct write_plan *plan)
{
    plan->saved = session->journal.is_on ? journal_find_key(session, plan->key, plan->db) : NULL;
    return !plan->saved || journal_make_room(session, 0);
}

/* Replaces an entry's value by another form of it, which fills `*pages` (or NULL) and ends with
 * `rest`. `form` is ENTRY_COMPRESSED, or ENTRY_ACTIVE for a plain value. If there is no memory the
 * entry is unchanged, and the caller still owns the pages. */
static void write_converted(struct store_session *session, struct shard *shard, ref_t ref,
                            enum entry_flag form, struct store_pages *pages, const void *rest,
                            size_t rest_len)
{
    struct entry_location old = {.ref = ref, .entry = entry_at(shard->index.pool, ref)};
    struct store_attrs attrs = shard_attrs(shard, &old.entry);
    size_t len = (pages ? store_pages_bytes(*pages) : 0) + rest_len;
    char short_name[SHORT_KEY];

    session->op.in_use = ref;

    char *name =
        old.entry.key_len > SHORT_KEY ? store_alloc(session, old.entry.key_len) : short_name;
    struct store_key key = {name, old.entry.key_len, entry_hash(&old.entry, shard->seed)};
    struct write_plan plan = {
        .key = &key,
        .attrs = &attrs,
        .shard = shard,
        .db = entry_db(&old.entry),
        .shape = shape_for(key.len, len, entry_db(&old.entry), &attrs, shard->deadline_base),
        .floor = len < old.entry.value_len ? 0 : floor_for_keys(session),
        .value = rest,
        .own_pages = pages,
    };

    plan.shape.flags |= form;
    if (name) {
        entry_read_key(shard->index.pool, &old.entry, name);
        if (follow_journal(session, &plan) && write_reserve(session, &plan, &old))
            replace_unseen(session, &plan, &old);
    }
    if (name != short_name)
        store_free(session, name);
}

static size_t plain_len_of(const struct shard *shard, const struct entry *entry)
{
    return entry_is_compressed(entry) ? compressed_header_of(shard->index.pool, entry).plain_len
                                      : entry->value_len;
}

static void begin(struct store_session *session, struct shard *shard, struct conversion conversion)
{
    INVARIANT(!shard->compression.conversion.ref);
    shard->compression.conversion = conversion;
    raise_flag(&session->store->compressor.has_work);
}

static bool is_plain_value(const struct pool *pool, ref_t ref, const char *value, size_t len)
{
    struct entry entry = entry_at(pool, ref);
    const char *run;

    if (entry.flags & ENTRY_ACTIVE || entry.value_len != len || !entry_may_be_compressed(&entry))
        return false;
    for (size_t done = 0, part; done < len; done += part) {
        part = entry_run(pool, &entry, done, len - done, &run);
        if (memcmp(run, value + done, part) != 0)
            return false;
    }
    return true;
}

/* Compresses a copy of a plain entry's value with the shard unlocked. Returns true if the shard is
 * locked again, and the entry still has that value. */
static bool encode_unlocked(struct store_session *session, struct shard *shard, ref_t ref,
                            const char *plain, size_t len)
{
    struct entry entry = entry_at(shard->index.pool, ref);
    uint64_t hash = entry_hash(&entry, shard->seed);
    unsigned db = entry_db(&entry);

    encode_ahead(session, plain, len);
    store_want(session, hash);
    if (store_timed_lock(session) <= STORE_LOCKED_LATE) {
        if (compressor_is_started(&session->store->compressor) &&
            convert_may_touch_ref(shard, db, hash, ref, session->op.now) &&
            is_plain_value(shard->index.pool, ref, plain, len))
            return true;
        shard->compression.untried += len; /* it may only have moved */
    }
    store_forget_prepared(session);
    return false;
}

OUT_OF_LINE static void compress_at_once(struct store_session *session, struct shard *shard,
                                         ref_t ref, size_t len)
{
    struct entry entry = entry_at(shard->index.pool, ref);
    uint64_t hash = entry_hash(&entry, shard->seed);
    char plain[PAGE_BYTES];

    if (entry_is_compressed(&entry)) {
        decode_read(session, &entry, 0, len, plain);
    } else {
        entry_read(shard->index.pool, &entry, 0, len, plain);
        if (!session_holds_all(session) && !encode_unlocked(session, shard, ref, plain, len))
            return;
    }

    size_t stored = encode_value(session, hash, plain, len);

    if (stored) {
        write_converted(session, shard, ref, ENTRY_COMPRESSED, NULL, session->encoded, stored);
    } else if (entry_is_compressed(&entry) && convert_may_expand(session, len)) {
        /* So that its dictionary can go all the same. */
        write_converted(session, shard, ref, ENTRY_ACTIVE, NULL, plain, len);
    }
}

size_t convert_to_compressed(struct store_session *session, struct shard *shard, ref_t ref,
                             unsigned kind)
{
    struct entry entry = entry_at(shard->index.pool, ref);
    size_t len = plain_len_of(shard, &entry);

    if (len <= PAGE_BYTES) {
        compress_at_once(session, shard, ref, len);
        return WORK_PER_VALUE + len;
    }
    begin(session, shard,
          (struct conversion){.ref = ref,
                              .kind = kind,
                              .key_hash = entry_hash(&entry, shard->seed),
                              .dictionary = dictionary_for(&session->store->compressor, kind)});
    return WORK_PER_VALUE;
}

OUT_OF_LINE static void expand_at_once(struct store_session *session, struct shard *shard,
                                       ref_t ref, size_t len)
{
    struct entry entry = entry_at(shard->index.pool, ref);
    char plain[PAGE_BYTES];

    decode_read(session, &entry, 0, len, plain);
    write_converted(session, shard, ref, ENTRY_ACTIVE, NULL, plain, len);
}

void convert_to_plain(struct store_session *session, struct shard *shard, ref_t ref)
{
    struct entry entry = entry_at(shard->index.pool, ref);
    size_t len = plain_len_of(shard, &entry);

    if (len <= PAGE_BYTES)
        expand_at_once(session, shard, ref, len);
    else
        begin(session, shard, (struct conversion){.ref = ref, .expands = true});
}

/* Gives the result room for one more block, and for the header and the trailer. */
static bool grow_result(struct store_session *session, struct conversion *conversion)
{
    size_t bytes =
        conversion->len + MAX_COMPRESSED_HEADER + sizeof(uint16_t) + BLOCK_BYTES + MAX_TRAILER;
    size_t count = round_up(bytes, PAGE_BYTES) / PAGE_BYTES;
    struct store_pages pages = {conversion->chain, conversion->pages};

    if (count > pages.count && !store_pages_grow(session, &pages, count - pages.count))
        return false;
    conversion->chain = pages.first;
    conversion->pages = pages.count;
    return true;
}

static char *result_at(const struct pool *pool, const struct conversion *conversion, size_t offset)
{
    page_t page = chain_seek(pool, conversion->chain, conversion->pages, offset / PAGE_BYTES);

    return page_address(pool, page) + offset % PAGE_BYTES;
}

static void append(const struct pool *pool, struct conversion *conversion, const void *bytes,
                   size_t len)
{
    for (size_t done = 0; done < len;) {
        size_t part = MIN(len - done, PAGE_BYTES - conversion->len % PAGE_BYTES);

        memcpy(result_at(pool, conversion, conversion->len), (const char *)bytes + done, part);
        conversion->len += part;
        done += part;
    }
}

/* Compresses the `len` bytes in the workspace, of a value of `plain_len`. */
static void append_compressed(struct store_session *session, struct conversion *conversion,
                              struct workspace *workspace, size_t len, size_t plain_len)
{
    const struct pool *pool = &session->store->pool;
    char header[MAX_COMPRESSED_HEADER];

    if (!conversion->len)
        append(pool, conversion, header,
               compressed_header_write(header, plain_len, conversion->dictionary));

    struct plain_block block = {workspace->plain, len, conversion->kind,
                                .key_hash = conversion->key_hash};
    uint16_t stored = len < MIN_COMPRESSED
                          ? 0
                          : (uint16_t)encode_block(session, workspace, &block,
                                                   conversion->dictionary, max_compressed_len(len));

    /* An only block that did not shrink is appended too, and makes the result too long. */
    if (plain_len > BLOCK_BYTES)
        append(pool, conversion, &stored, sizeof stored);
    append(pool, conversion, stored ? workspace->packed.block : workspace->plain,
           stored ? stored : len);
}

static void convert_block(struct store_session *session, struct conversion *conversion,
                          struct block_reader *reader)
{
    struct workspace *workspace =
        workspace_take(session, conversion->expands ? FOR_DECOMPRESSING : FOR_COMPRESSING);
    size_t len = block_reader_next_len(reader);

    INVARIANT(block_reader_next(reader, workspace, workspace->plain));
    if (conversion->expands)
        append(reader->pool, conversion, workspace->plain, len);
    else
        append_compressed(session, conversion, workspace, len, reader->plain_len);
    workspace_release(workspace);
    conversion->read = reader->offset;
    conversion->done = reader->done;
}

static void append_trailer(struct store_session *session, struct conversion *conversion)
{
    const struct pool *pool = &session->store->pool;
    struct entry entry = entry_at(pool, conversion->ref);
    struct trailer trailer;

    if (conversion->expands || !needs_trailer(entry_type(&entry), conversion->done))
        return;
    trailer_for_entry(session, conversion->ref, &trailer);
    append(pool, conversion, trailer.bytes, trailer.len);
}

/* Replaces the entry's value by the result. */
OUT_OF_LINE static void finish(struct store_session *session, struct shard *shard)
{
    append_trailer(session, &shard->compression.conversion);

    struct conversion conversion = shard->compression.conversion;
    struct store_pages pages = {conversion.chain, conversion.pages};
    size_t rest_len = conversion.len % PAGE_BYTES;
    char rest[PAGE_BYTES];

    if (rest_len)
        memcpy(rest, result_at(shard->index.pool, &conversion, conversion.len - rest_len),
               rest_len);
    shard->compression.conversion = (struct conversion){0};
    session_resize_pages(session, &pages, conversion.len / PAGE_BYTES);
    write_converted(session, shard, conversion.ref,
                    conversion.expands ? ENTRY_ACTIVE : ENTRY_COMPRESSED,
                    pages.count ? &pages : NULL, rest, rest_len);
    if (pages.count)
        store_pages_free(session, &pages);
}

static bool has_failed(const struct conversion *conversion, size_t plain_len)
{
    return !conversion->expands && conversion->done >= MIN(plain_len, TRIAL_BLOCKS * BLOCK_BYTES) &&
           conversion->len > max_compressed_len(conversion->done);
}

/* A compressed value that another dictionary does not suit is expanded, so that its own can go. */
static void give_up(struct store_session *session, struct shard *shard,
                    const struct block_reader *reader)
{
    struct conversion *conversion = &shard->compression.conversion;
    bool must_expand = reader->is_compressed && has_failed(conversion, reader->plain_len);
    ref_t ref = conversion->ref;

    conversion_cancel(conversion, shard->index.pool);
    if (must_expand && convert_may_expand(session, reader->plain_len))
        convert_to_plain(session, shard, ref);
}

size_t convert_step(struct store_session *session, struct shard *shard, size_t work)
{
    struct conversion *conversion = &shard->compression.conversion;
    struct entry entry = entry_at(shard->index.pool, conversion->ref);
    struct block_reader reader = block_reader_open(session->store, &entry);
    bool may_go_on = convert_may_touch_ref(shard, entry_db(&entry), entry_hash(&entry, shard->seed),
                                           conversion->ref, session->op.now);
    size_t spent = WORK_PER_VALUE;

    session->op.in_use = conversion->ref;
    if (conversion->done)
        block_reader_seek(&reader, conversion->read, conversion->done);
    while (may_go_on && (may_go_on = grow_result(session, conversion))) {
        spent += block_reader_next_len(&reader) / (conversion->expands ? EXPANDING_SPEEDUP : 1);
        convert_block(session, conversion, &reader);
        may_go_on = !has_failed(conversion, reader.plain_len);
        if (!conversion->expands && (!may_go_on || reader.done == reader.plain_len))
            screening_note(session, shard, conversion->kind, reader.done,
                           may_go_on ? reader.done - conversion->len : 0);
        if (reader.done == reader.plain_len || spent >= work)
            break;
    }
    if (!may_go_on)
        give_up(session, shard, &reader);
    else if (reader.done == reader.plain_len)
        finish(session, shard);
    session->op.in_use = 0;
    return spent;
}

static bool is_expanding(const struct shard *shard, ref_t ref)
{
    return shard->compression.conversion.ref == ref && shard->compression.conversion.expands;
}

/* Begins to expand an entry, in place of whatever conversion the shard has. */
static void expand_first(struct store_session *session, struct shard *shard, ref_t ref)
{
    struct entry entry = entry_at(shard->index.pool, ref);
    size_t len = plain_len_of(shard, &entry);

    if (is_expanding(shard, ref) || !convert_may_expand(session, len))
        return;
    if (len > PAGE_BYTES)
        conversion_cancel(&shard->compression.conversion, shard->index.pool);
    convert_to_plain(session, shard, ref);
}

OUT_OF_LINE void convert_for_edit(struct store_session *session, struct shard *shard, ref_t ref)
{
    expand_first(session, shard, ref);
    if (is_expanding(shard, ref))
        convert_step(session, shard, SIZE_MAX);
}

bool store_expand(struct store_session *session, const struct store_key *key)
{
    struct shard *shard = shard_for(session, key->hash);
    const struct conversion *conversion = &shard->compression.conversion;
    struct entry_location location;

    if (!session_find(session, key, &location) || !entry_is_compressed(&location.entry) ||
        plain_len_of(shard, &location.entry) <= EXPANDING_WORK * EXPANDING_SPEEDUP)
        return false;
    /* Finish an expansion that is under way: two that cancelled each other would never end. */
    if (!conversion->expands)
        expand_first(session, shard, location.ref);
    if (!conversion->expands)
        return false;

    bool is_own = conversion->ref == location.ref;

    convert_step(session, shard, EXPANDING_WORK);
    return conversion->ref || !is_own;
}
