#include "store/compression/encode.h"

#include "store/compression/dictionaries.h"
#include "store/compression/screening.h"
#include "store/compression/training.h"

size_t encode_block(struct compressor *compressor, struct workspace *workspace, unsigned kind,
                    unsigned dictionary, const char *plain, size_t len, size_t capacity)
{
    size_t stored = zstd_compress(workspace->contexts, dictionary_encoder(compressor, dictionary),
                                  plain, len, &workspace->packed, capacity);

    training_note(compressor, kind, plain, len, stored ? stored : len);
    return stored;
}

size_t encode_value(struct store_session *session, struct shard *shard, struct workspace *workspace,
                    const char *plain, size_t len, char to[static PAGE_BYTES])
{
    struct compressor *compressor = &session->store->compressor;
    unsigned kind = value_kind(plain[0], len), dictionary = dictionary_for(compressor, kind);

    /* A small value gains little without a dictionary, so it waits for the first. */
    if (!RELAXED_LOAD(compressor->kinds[kind].is_trained)) {
        training_note(compressor, kind, plain, len, len);
        screening_defer(session, shard, len);
        return 0;
    }

    size_t header = compressed_header_write(to, len, dictionary);
    size_t capacity = MIN(max_compressed_len(len), PAGE_BYTES);
    size_t stored =
        encode_block(compressor, workspace, kind, dictionary, plain, len, capacity - header);

    memcpy(to + header, workspace->packed.block, stored);
    if (!stored && capacity < max_compressed_len(len))
        screening_defer(session, shard, len); /* a conversion has room for a longer result */
    else
        screening_note(session, shard, kind, len, stored ? len - stored : 0);
    return stored && header + stored >= MAX_COMPRESSED_HEADER ? header + stored : 0;
}
