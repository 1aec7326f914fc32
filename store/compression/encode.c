#include "store/compression/encode.h"

#include "store/compression.h"
#include "store/compression/dictionaries.h"
#include "store/compression/screening.h"

size_t encode_block(struct store_session *session, struct workspace *workspace,
                    const struct plain_block *block, unsigned dictionary, size_t capacity)
{
    size_t stored = zstd_compress(workspace->contexts,
                                  dictionary_encoder(&session->store->compressor, dictionary),
                                  block->bytes, block->len, &workspace->packed, capacity);

    training_note(session, block, stored ? stored : block->len);
    return stored;
}

static size_t capacity_for(size_t plain_len)
{
    return MIN(max_compressed_len(plain_len), PAGE_BYTES);
}

/* Compresses a value into the session's `encoded`, and releases the workspace. The result's `len`
 * is 0 if it does not fit. */
static struct encoding encode(struct store_session *session, struct workspace *workspace,
                              const char *plain, size_t len)
{
    const struct compressor *compressor = &session->store->compressor;
    unsigned retirements = atomic_load(&compressor->retirements);
    unsigned dictionary = dictionary_for(compressor, value_kind(plain[0], len));
    size_t header = compressed_header_write(session->encoded, len, dictionary);
    size_t stored = zstd_compress(workspace->contexts, dictionary_encoder(compressor, dictionary),
                                  plain, len, &workspace->packed, capacity_for(len) - header);

    memcpy(session->encoded + header, workspace->packed.block, stored);
    workspace_release(workspace);
    return (struct encoding){plain,      len,        stored, stored ? header + stored : 0,
                             dictionary, retirements};
}

void encode_ahead(struct store_session *session, const char *plain, size_t len)
{
    if (!RELAXED_LOAD(session->store->compressor.kinds[value_kind(plain[0], len)].is_trained))
        return;
    store_unlock_unwanted(session);
    reader_open(&session->reader);

    struct workspace *workspace = workspace_try(session, FOR_COMPRESSING);

    if (workspace)
        session->compression.ahead = encode(session, workspace, plain, len);
    reader_close(&session->reader);
}

void store_forget_prepared(struct store_session *session)
{
    session->compression.ahead.plain = NULL;
}

size_t encode_value(struct store_session *session, uint64_t key_hash, const char *plain, size_t len)
{
    struct shard *shard = shard_for(session, key_hash);
    const struct compressor *compressor = &session->store->compressor;
    unsigned kind = value_kind(plain[0], len);
    struct plain_block block = {plain, len, kind, .key_hash = key_hash};
    struct encoding result = session->compression.ahead;

    store_forget_prepared(session);
    /* A small value gains little without a dictionary, so it waits for the first. */
    if (!RELAXED_LOAD(compressor->kinds[kind].is_trained)) {
        training_note(session, &block, len);
        screening_defer(session, shard, len);
        return 0;
    }
    /* A training or a flush may have come since encode_ahead(). */
    if (result.plain != plain || result.plain_len != len ||
        result.dictionary != dictionary_for(compressor, kind) ||
        result.retirements != atomic_load(&compressor->retirements))
        result = encode(session, workspace_take(session, FOR_COMPRESSING), plain, len);
    training_note(session, &block, result.block_len ? result.block_len : len);
    if (!result.len && capacity_for(len) < max_compressed_len(len))
        screening_defer(session, shard, len); /* a conversion has room for a longer result */
    else
        screening_note(session, shard, kind, len, result.len ? len - result.block_len : 0);
    return result.len >= MAX_COMPRESSED_HEADER ? result.len : 0;
}
