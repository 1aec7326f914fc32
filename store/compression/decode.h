/* Reading a value block by block, whether it is compressed or plain. */
#pragma once

#include "store/collection/paged_slice.h"
#include "store/core/internal.h"

struct block_reader {
    const struct pool *pool;
    bool is_compressed;
    zstd_decoder decoder;
    size_t plain_len, done; /* the plain bytes in all blocks, and in those that have been read */

    /* The stored bytes: those in whole pages, and the rest in `rest`, or else in the element
     * or the entry. */
    size_t stored_len, paged_len, offset;
    page_t page; /* the one that holds `offset` */
    const char *rest;
    struct paged_slice element;
    struct entry entry;
};

/* The entry's shard must be locked while the reader is used. */
struct block_reader block_reader_open(const struct store *store, const struct entry *entry);
/* The same for a compressed value of a collection. */
struct block_reader block_reader_of_element(const struct store *store, struct paged_slice value);
/* Continues where another reader of the same value had these `offset` and `done`. */
void block_reader_seek(struct block_reader *reader, size_t offset, size_t done);

/* The plain length of the next block; 0 at the end. */
static inline size_t block_reader_next_len(const struct block_reader *reader)
{
    return MIN(reader->plain_len - reader->done, BLOCK_BYTES);
}

/* Reads the next block, or skips it if `to` is NULL. Returns false if it is damaged, which only a
 * value that is being loaded can be. */
bool block_reader_next(struct block_reader *reader, struct workspace *workspace, char *to);
/* Copies a range of the plain bytes, with a reader that has just been opened. */
void block_reader_read(const struct store_session *session, struct block_reader reader,
                       size_t offset, size_t len, char *to);

/* Decompresses a whole value with no shard locked, and counts the read. `copy` is of the unchunked
 * entry at `ref`, and was validated in the read section that is still open. `to` needs room for the
 * plain length that compressed_header_of() gives. Returns false if the caller must lock instead. */
bool decode_copy(struct store_session *session, const struct entry *copy, uint64_t hash, ref_t ref,
                 char *to);

/* Like entry_read() and entry_each_run(), for the plain bytes of a compressed entry. */
void decode_read(const struct store_session *session, const struct entry *entry, size_t offset,
                 size_t len, char *to);
void decode_each_run(const struct store_session *session, const struct entry *entry, size_t offset,
                     size_t len, store_run_fn *visit, void *context);
