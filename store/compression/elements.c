#include "store/compression/elements.h"

#include "store/compression/dictionaries.h"
#include "store/compression/encode.h"
#include "store/compression/screening.h"
#include "store/heap.h"

#define SCREENED_BYTES 256

/* A block of a value, which is copied to the workspace unless it is contiguous. */
static struct plain_block block_at(const struct store_session *session, struct workspace *workspace,
                                   struct paged_slice value, size_t offset)
{
    value = paged_slice_part(value, offset, MIN(value.len - offset, BLOCK_BYTES));
    if (paged_slice_is_contiguous(value))
        return (struct plain_block){value.rest + value.skip, .len = value.len};
    paged_slice_copy(&session->store->pool, value, workspace->plain);
    return (struct plain_block){workspace->plain, .len = value.len};
}

/* Returns the length of the result, or 0 if it would not be short enough. */
static size_t encode_blocks(const struct store_session *session, struct workspace *workspace,
                            struct paged_slice value, unsigned dictionary, char *to)
{
    zstd_encoder encoder = dictionary_encoder(&session->store->compressor, dictionary);
    size_t prefix_len = value.len > BLOCK_BYTES ? sizeof(uint16_t) : 0, total = 0;

    for (size_t done = 0; done < value.len; done += BLOCK_BYTES) {
        struct plain_block block = block_at(session, workspace, value, done);
        uint16_t prefix = (uint16_t)zstd_compress(workspace->contexts, encoder, block.bytes,
                                                  block.len, &workspace->packed, block.len - 1);
        size_t len = prefix ? prefix : block.len;

        if (total + prefix_len + len > max_compressed_len(value.len))
            return 0;
        memcpy(mempcpy(to + total, &prefix, prefix_len),
               prefix ? workspace->packed.block : block.bytes, len);
        total += prefix_len + len;
    }
    return total;
}

struct encoded_element element_encode(struct store_session *session, uint64_t key_hash,
                                      struct paged_slice *value, bool is_sample)
{
    const struct compressor *compressor = &session->store->compressor;
    struct shard *shard = shard_for(session, key_hash);
    struct paged_slice start = paged_slice_part(*value, 0, MIN(value->len, SCREENED_BYTES));
    char screened[SCREENED_BYTES];

    paged_slice_copy(&session->store->pool, start, screened);
    if (!screening_passes_write(session, shard, screened, start.len, value->len))
        return (struct encoded_element){0};

    char *memory = compressor_is_started(compressor)
                       ? store_alloc(session, max_compressed_len(value->len))
                       : NULL;

    if (!memory)
        return (struct encoded_element){.is_untried = true, .lacks_memory = true};

    unsigned kind = value_kind(screened[0], value->len);
    unsigned dictionary = dictionary_for(compressor, kind);
    bool is_trained = RELAXED_LOAD(compressor->kinds[kind].is_trained);
    struct workspace *workspace = workspace_take(session, FOR_COMPRESSING);
    size_t len = is_trained ? encode_blocks(session, workspace, *value, dictionary, memory) : 0;

    if (is_sample || !RELAXED_LOAD(compressor->kinds[kind].is_sampling)) {
        struct plain_block block = block_at(session, workspace, *value, 0);

        block.kind = kind;
        block.key_hash = key_hash;
        block.is_element = true;
        training_note(session, &block, len ? len * block.len / value->len : block.len);
    }
    workspace_release(workspace);
    if (is_trained)
        screening_note(session, shard, kind, value->len, len ? value->len - len : 0);
    if (!len) {
        store_free(session, memory);
        return (struct encoded_element){.is_untried = !is_trained};
    }
    *value = paged_slice_compressed(memory, len, value->len, dictionary);
    return (struct encoded_element){.memory = memory};
}
