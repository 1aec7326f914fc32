/* Compressing values, in the format of store/shard/compressed.h. The functions need the shard's
 * lock, except for encode_ahead(). */
#pragma once

#include "store/compression/training.h"

/* The longest result that is worth the time to decompress it. */
static inline size_t max_compressed_len(size_t plain_len)
{
    return plain_len - plain_len / 8;
}

/* Compresses a block into the workspace, and lets the training see it. Returns 0 if the result
 * would exceed `capacity`. */
size_t encode_block(struct store_session *session, struct workspace *workspace,
                    const struct plain_block *block, unsigned dictionary, size_t capacity);

/* Compresses a value of one block into the session's `encoded`, and returns the length. Returns 0
 * if it has to stay plain, for now or for good. */
size_t encode_value(struct store_session *session, uint64_t key_hash, const char *plain,
                    size_t len);
/* Unlocks the session's shards, and does the slow part of a coming encode_value(), if it can. It
 * has no other effect, so a value that is never stored is never sampled. The bytes must stay the
 * same until that call or store_forget_prepared(). */
void encode_ahead(struct store_session *session, const char *plain, size_t len);
