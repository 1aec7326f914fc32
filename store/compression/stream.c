/* The streams of store/compression.h. A stream reads the value's pinned pages, and its own copy of
 * the rest. */
#include "store/compression.h"
#include "store/compression/decode.h"
#include "store/heap.h"

#define BUFFER_BYTES (2 * BLOCK_BYTES)

struct store_stream {
    const struct store_session *session;
    struct block_reader reader;
    unsigned dictionary;
    size_t start, end; /* the bytes of `buffer` that are not yet consumed */
    char buffer[BUFFER_BYTES];
    char rest[PAGE_BYTES];
};

_Static_assert(sizeof(struct store_stream) + KIB <= STORE_STREAM_BYTES, "the limit is true");

struct store_stream *store_stream_open(struct store_session *session, const struct store_item *item)
{
    struct store *store = session->store;
    struct store_stream *stream = store_alloc(session, sizeof *stream);

    if (!stream)
        return NULL;

    struct entry entry = session_entry(session, item);
    struct block_reader reader = block_reader_open(store, &entry);

    entry_read(&store->pool, &entry, reader.paged_len, reader.stored_len - reader.paged_len,
               stream->rest);
    reader.rest = stream->rest;
    stream->session = session;
    stream->reader = reader;
    stream->dictionary = compressed_header_of(&store->pool, &entry).dictionary;
    stream->start = stream->end = 0;
    atomic_fetch_add(&store->compressor.streams[stream->dictionary], 1);
    return stream;
}

static void refill(struct store_stream *stream)
{
    struct workspace *workspace = workspace_take(stream->session, FOR_DECOMPRESSING);

    stream->start = stream->end = 0;
    for (size_t len; stream->end < BUFFER_BYTES && (len = block_reader_next_len(&stream->reader));
         stream->end += len)
        INVARIANT(block_reader_next(&stream->reader, workspace, stream->buffer + stream->end));
    workspace_release(workspace);
}

struct iovec store_stream_peek(struct store_stream *stream)
{
    if (stream->start == stream->end)
        refill(stream);
    return (struct iovec){stream->buffer + stream->start, stream->end - stream->start};
}

void store_stream_advance(struct store_stream *stream, size_t len)
{
    INVARIANT(len <= stream->end - stream->start);
    stream->start += len;
}

void store_stream_close(struct store_session *session, struct store_stream *stream)
{
    atomic_fetch_sub(&session->store->compressor.streams[stream->dictionary], 1);
    store_free(session, stream);
}
