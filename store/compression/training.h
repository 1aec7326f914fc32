/* Learning a dictionary for each kind of value, from the values that are being compressed. */
#pragma once

#include "store/core/internal.h"

/* A value, or a block of one, that is being compressed. */
struct plain_block {
    const char *bytes;
    size_t len;
    unsigned kind;
    uint64_t key_hash;
    bool is_element; /* of a collection, whose key has many */
};

/* Counts bytes toward the ratio of a kind. */
void training_count(struct store_session *session, unsigned kind, size_t len, size_t stored_len);
/* Offers a block of a value for sampling, and counts what it was compressed to. Needs any shard
 * locked. */
void training_note(struct store_session *session, const struct plain_block *block,
                   size_t stored_len);

/* Starts the compressor, or trains one dictionary, if that is due. Call it with no shard locked or
 * with all of them. */
void training_step(struct store_session *session);
/* Now and then, frees what is no longer needed. Needs no shard locked. */
void training_tick(struct store_session *session);
/* Frees everything, when the store is closed. */
void training_close(struct store_session *session);
