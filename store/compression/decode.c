#include "store/compression/decode.h"

#include "store/compression/dictionaries.h"
#include "store/compression/hot_values.h"
#include "store/memory/chain.h"

struct block_reader block_reader_open(const struct store *store, const struct entry *entry)
{
    struct block_reader reader = {
        .pool = &store->pool,
        .is_compressed = entry_is_compressed(entry),
        .plain_len = entry->value_len,
        .stored_len = entry->value_len,
        .entry = *entry,
    };

    if (entry_is_chunked(entry)) {
        reader.paged_len = MIN(entry_shape(entry).pages * PAGE_BYTES, reader.stored_len);
        reader.page = reader.paged_len ? entry_parts(entry).chain : 0;
    } else {
        reader.rest = entry->body + entry->key_len;
    }
    if (reader.is_compressed) {
        struct compressed_header header = compressed_header_of(reader.pool, entry);

        if (header.dictionary)
            reader.decoder = store->compressor.dictionaries[header.dictionary]->decoder;
        reader.plain_len = header.plain_len;
        reader.offset = header.len;
    }
    return reader;
}

struct block_reader block_reader_of_element(const struct store *store, struct paged_slice value)
{
    return (struct block_reader){
        .pool = &store->pool,
        .is_compressed = true,
        .decoder =
            value.dictionary ? store->compressor.dictionaries[value.dictionary]->decoder : NULL,
        .plain_len = value.len,
        .stored_len = value.stored_len,
        .element = value,
    };
}

void block_reader_seek(struct block_reader *reader, size_t offset, size_t done)
{
    if (offset < reader->paged_len)
        reader->page = chain_seek(reader->pool, entry_parts(&reader->entry).chain,
                                  entry_shape(&reader->entry).pages, offset / PAGE_BYTES);
    reader->offset = offset;
    reader->done = done;
}

/* Copies the next stored bytes, or skips them if `to` is NULL. False if there are not so many. */
static bool read_stored(struct block_reader *reader, char *to, size_t len)
{
    if (len > reader->stored_len - reader->offset)
        return false;
    while (len && reader->offset < reader->paged_len) {
        size_t within = reader->offset % PAGE_BYTES;
        size_t part = MIN(len, MIN(PAGE_BYTES - within, reader->paged_len - reader->offset));

        if (to)
            to = mempcpy(to, page_address(reader->pool, reader->page) + within, part);
        if (within + part == PAGE_BYTES)
            reader->page = reader->pool->pages[reader->page].next;
        reader->offset += part;
        len -= part;
    }
    if (to && len && reader->rest)
        memcpy(to, reader->rest + (reader->offset - reader->paged_len), len);
    else if (to && len && reader->element.len)
        paged_slice_copy(reader->pool,
                         paged_slice_part(paged_slice_stored(reader->element), reader->offset, len),
                         to);
    else if (to && len)
        entry_read(reader->pool, &reader->entry, reader->offset, len, to);
    reader->offset += len;
    return true;
}

bool block_reader_next(struct block_reader *reader, struct workspace *workspace, char *to)
{
    size_t plain_len = block_reader_next_len(reader), len = 0;
    uint16_t prefix;

    reader->done += plain_len;
    if (reader->is_compressed && reader->plain_len <= BLOCK_BYTES)
        len = reader->stored_len - reader->offset;
    else if (reader->is_compressed && read_stored(reader, (char *)&prefix, sizeof prefix))
        len = prefix;
    if (!len)
        return read_stored(reader, to, plain_len);
    if (!to)
        return read_stored(reader, NULL, len);
    return len <= BLOCK_BYTES && read_stored(reader, workspace->packed.block, len) &&
           zstd_decompress(workspace->contexts, reader->decoder, &workspace->packed, len, to,
                           plain_len);
}

bool decode_copy(struct store_session *session, const struct entry *copy, uint64_t hash, ref_t ref,
                 char *to)
{
    const struct store *store = session->store;
    struct compressed_header header = compressed_header_of(&store->pool, copy);
    const struct dictionary *dictionary = store->compressor.dictionaries[header.dictionary];
    size_t len = copy->value_len - header.len;

    /* The value may have been deleted since it was copied, and its dictionary hidden. */
    if (header.plain_len > BLOCK_BYTES || (header.dictionary && !dictionary))
        return false;

    struct workspace *workspace = workspace_try(session, FOR_DECOMPRESSING);

    if (!workspace)
        return false;
    entry_read(&store->pool, copy, header.len, len, workspace->packed.block);
    INVARIANT(zstd_decompress(workspace->contexts, dictionary ? dictionary->decoder : NULL,
                              &workspace->packed, len, to, header.plain_len));
    workspace_release(workspace);
    hot_values_age(session, header.plain_len);
    hot_values_count(session, copy, hash, ref);
    return true;
}

static void skip_to(struct block_reader *reader, size_t offset)
{
    while (reader->done + BLOCK_BYTES <= offset)
        INVARIANT(block_reader_next(reader, NULL, NULL));
}

void block_reader_read(const struct store_session *session, struct block_reader reader,
                       size_t offset, size_t len, char *to)
{
    skip_to(&reader, offset);

    struct workspace *workspace = workspace_take(session, FOR_DECOMPRESSING);

    for (size_t skip = offset - reader.done; len; skip = 0) {
        size_t block_len = block_reader_next_len(&reader), part = MIN(len, block_len - skip);

        INVARIANT(block_reader_next(&reader, workspace, part == block_len ? to : workspace->plain));
        if (part < block_len)
            memcpy(to, workspace->plain + skip, part);
        to += part;
        len -= part;
    }
    workspace_release(workspace);
}

OUT_OF_LINE void decode_read(const struct store_session *session, const struct entry *entry,
                             size_t offset, size_t len, char *to)
{
    block_reader_read(session, block_reader_open(session->store, entry), offset, len, to);
}

void decode_each_run(const struct store_session *session, const struct entry *entry, size_t offset,
                     size_t len, store_run_fn *visit, void *context)
{
    struct block_reader reader = block_reader_open(session->store, entry);

    skip_to(&reader, offset);

    struct workspace *workspace = workspace_take(session, FOR_DECOMPRESSING);

    for (size_t skip = offset - reader.done; len; skip = 0) {
        size_t part = MIN(len, block_reader_next_len(&reader) - skip);

        INVARIANT(block_reader_next(&reader, workspace, workspace->plain));
        len = visit(context, workspace->plain + skip, part) ? len - part : 0;
    }
    workspace_release(workspace);
}
