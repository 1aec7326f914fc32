/* All that the store asks of libzstd: single blocks, in memory that the caller supplies. That part
 * of the library's interface is only for static linking. */
#pragma once

#include "store/shard/compressed.h"

/* zstd reads and writes a block inside a frame without magic. Only the block is stored: the headers
 * follow from its length, and would add a twelfth to a small value. */
struct zstd_frame {
    uint8_t descriptor, window, block_header[3];
    char block[BLOCK_BYTES];
};

struct zstd_contexts {
    struct ZSTD_CCtx_s *compressing;
    struct ZSTD_DCtx_s *decompressing;
};

/* A dictionary's tables, for compressing and for decompressing. NULL stands for no dictionary. */
typedef const struct ZSTD_CDict_s *zstd_encoder;
typedef const struct ZSTD_DDict_s *zstd_decoder;

/* The memory that each object needs. It must be aligned to 8 bytes. */
size_t zstd_contexts_bytes(void);
size_t zstd_encoder_bytes(size_t dictionary_len);
size_t zstd_decoder_bytes(void);

struct zstd_contexts zstd_contexts_in(void *memory);
/* The dictionary must outlast its tables. Both return NULL if it is not valid. */
zstd_encoder zstd_encoder_in(void *memory, const void *dictionary, size_t len);
zstd_decoder zstd_decoder_in(void *memory, const void *dictionary, size_t len);

/* Compresses up to BLOCK_BYTES. Returns the length of the block, or 0 if that exceeds `capacity`.
 */
size_t zstd_compress(struct zstd_contexts contexts, zstd_encoder encoder, const void *plain,
                     size_t len, struct zstd_frame *to, size_t capacity);
/* Returns false unless the block of `len` bytes is valid and has exactly `plain_len` bytes. */
bool zstd_decompress(struct zstd_contexts contexts, zstd_decoder decoder, struct zstd_frame *frame,
                     size_t len, void *to, size_t plain_len);

/* The most that zstd_train() takes from malloc while it runs. */
size_t zstd_training_bytes(size_t content_len);

#define ZSTD_DICTIONARY_HEADER 256 /* the most that a dictionary adds to its content */

/* Makes a dictionary of `content`, which may overlap `to`, with codes that suit the `count`
 * samples. Returns its length, or 0 on failure. */
size_t zstd_train(void *to, const void *content, size_t content_len, const void *samples,
                  const size_t *sample_lens, size_t count);

/* The library's code that nothing else makes resident, and its return to the kernel, after which it
 * is read back in when it next runs. */
size_t zstd_code_bytes(void);
void zstd_release_code(void);
