#include "store/compression/encode.h"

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

size_t encode_value(struct store_session *session, uint64_t key_hash, struct workspace *workspace,
                    const char *plain, size_t len, char to[static PAGE_BYTES])
{
    struct shard *shard = shard_for(session, key_hash);
    struct compressor *compressor = &session->store->compressor;
    unsigned kind = value_kind(plain[0], len), dictionary = dictionary_for(compressor, kind);
    struct plain_block block = {plain, len, kind, key_hash};

    /* A small value gains little without a dictionary, so it waits for the first. */
    if (!RELAXED_LOAD(compressor->kinds[kind].is_trained)) {
        training_note(session, &block, len);
        screening_defer(session, shard, len);
        return 0;
    }

    size_t header = compressed_header_write(to, len, dictionary);
    size_t capacity = MIN(max_compressed_len(len), PAGE_BYTES);
    size_t stored = encode_block(session, workspace, &block, dictionary, capacity - header);

    memcpy(to + header, workspace->packed.block, stored);
    if (!stored && capacity < max_compressed_len(len))
        screening_defer(session, shard, len); /* a conversion has room for a longer result */
    else
        screening_note(session, shard, kind, len, stored ? len - stored : 0);
    return stored && header + stored >= MAX_COMPRESSED_HEADER ? header + stored : 0;
}
