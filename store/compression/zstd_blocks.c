#include "store/compression/zstd_blocks.h"

#define ZSTD_STATIC_LINKING_ONLY
#include <endian.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zdict.h>
#include <zstd.h>

#define WINDOW_LOG 15
#define SMALL_DICTIONARY (40 * KIB)

/* For the headers of a frame and a block; see RFC 8878, 3.1.1. */
#define MIN_WINDOW_LOG 10
#define LAST_BLOCK 1
#define COMPRESSED_BLOCK 4

extern char zstd_code_start[], zstd_code_end[]; /* from zstd.ld */

_Static_assert(BLOCK_BYTES == 1 << WINDOW_LOG, "a context's buffers are sized by its window");

/* The search of zstd's level 3, which costs little more than level 1 when there is a dictionary,
 * with smaller tables. */
static ZSTD_compressionParameters parameters_for(size_t dictionary_len)
{
    unsigned hash_log = dictionary_len > SMALL_DICTIONARY ? 15 : 13;

    return (ZSTD_compressionParameters){
        .windowLog = WINDOW_LOG,
        .hashLog = hash_log,
        .chainLog = hash_log - 1,
        .searchLog = 1,
        .minMatch = 5,
        .strategy = ZSTD_dfast,
    };
}

static size_t compressing_bytes(void)
{
    return round_up(ZSTD_estimateCCtxSize_usingCParams(parameters_for(SIZE_MAX)), CACHE_LINE);
}

size_t zstd_contexts_bytes(void)
{
    return compressing_bytes() + ZSTD_estimateDCtxSize();
}

size_t zstd_encoder_bytes(size_t dictionary_len)
{
    return ZSTD_estimateCDictSize_advanced(dictionary_len, parameters_for(dictionary_len),
                                           ZSTD_dlm_byRef);
}

size_t zstd_decoder_bytes(void)
{
    return round_up(ZSTD_estimateDDictSize(0, ZSTD_dlm_byRef), CACHE_LINE);
}

static void must(size_t result)
{
    INVARIANT(!ZSTD_isError(result));
}

struct zstd_contexts zstd_contexts_in(void *memory)
{
    struct zstd_contexts contexts = {
        ZSTD_initStaticCCtx(memory, compressing_bytes()),
        ZSTD_initStaticDCtx((char *)memory + compressing_bytes(), ZSTD_estimateDCtxSize()),
    };

    INVARIANT(contexts.compressing && contexts.decompressing);
    must(ZSTD_CCtx_setCParams(contexts.compressing, parameters_for(0)));
    must(ZSTD_CCtx_setParameter(contexts.compressing, ZSTD_c_format, ZSTD_f_zstd1_magicless));
    must(ZSTD_CCtx_setParameter(contexts.compressing, ZSTD_c_contentSizeFlag, 0));
    must(ZSTD_CCtx_setParameter(contexts.compressing, ZSTD_c_dictIDFlag, 0));
    must(ZSTD_CCtx_setParameter(contexts.compressing, ZSTD_c_stableInBuffer, 1));
    must(ZSTD_CCtx_setParameter(contexts.compressing, ZSTD_c_stableOutBuffer, 1));
    must(ZSTD_DCtx_setParameter(contexts.decompressing, ZSTD_d_format, ZSTD_f_zstd1_magicless));
    return contexts;
}

zstd_encoder zstd_encoder_in(void *memory, const void *dictionary, size_t len)
{
    return ZSTD_initStaticCDict(memory, zstd_encoder_bytes(len), dictionary, len, ZSTD_dlm_byRef,
                                ZSTD_dct_fullDict, parameters_for(len));
}

zstd_decoder zstd_decoder_in(void *memory, const void *dictionary, size_t len)
{
    return ZSTD_initStaticDDict(memory, zstd_decoder_bytes(), dictionary, len, ZSTD_dlm_byRef,
                                ZSTD_dct_fullDict);
}

static uint32_t block_header(size_t len)
{
    return htole32((uint32_t)len << 3 | COMPRESSED_BLOCK);
}

/* The frame is flushed and not ended. If zstd knew that this is all, it would use smaller tables,
 * whose collisions hide matches in the dictionary. */
size_t zstd_compress(struct zstd_contexts contexts, zstd_encoder encoder, const void *plain,
                     size_t len, struct zstd_frame *to, size_t capacity)
{
    ZSTD_inBuffer in = {plain, len, 0};
    ZSTD_outBuffer out = {to, sizeof *to, 0};

    must(ZSTD_CCtx_reset(contexts.compressing, ZSTD_reset_session_only));
    must(ZSTD_CCtx_refCDict(contexts.compressing, encoder));
    if (ZSTD_compressStream2(contexts.compressing, &out, &in, ZSTD_e_flush) != 0 || in.pos < len)
        return 0;

    size_t block_len = out.pos - offsetof(struct zstd_frame, block);
    uint32_t header = block_header(block_len);

    /* Another header means that zstd has stored the bytes plain, or in several blocks. */
    return block_len <= capacity && memcmp(to->block_header, &header, sizeof to->block_header) == 0
               ? block_len
               : 0;
}

bool zstd_decompress(struct zstd_contexts contexts, zstd_decoder decoder, struct zstd_frame *frame,
                     size_t len, void *to, size_t plain_len)
{
    uint32_t header = block_header(len);

    frame->descriptor = 0; /* no size, checksum or dictionary id follows */
    frame->window = (WINDOW_LOG - MIN_WINDOW_LOG) << 3;
    memcpy(frame->block_header, &header, sizeof frame->block_header);
    frame->block_header[0] |= LAST_BLOCK;
    return ZSTD_decompress_usingDDict(contexts.decompressing, to, plain_len, frame,
                                      offsetof(struct zstd_frame, block) + len,
                                      decoder) == plain_len;
}

size_t zstd_training_bytes(size_t content_len)
{
    return content_len > SMALL_DICTIONARY ? 1700 * KIB : 768 * KIB;
}

/* The codes fit best at level 3, whose search is the one that is used. Level 2 needs less memory.
 */
size_t zstd_train(void *to, const void *content, size_t content_len, const void *samples,
                  const size_t *sample_lens, size_t count)
{
    /* zstd 1.5.4 crashes if malloc fails here, as it can under a limit on address space. */
    void *volatile room = malloc(zstd_training_bytes(content_len));

    if (!room)
        return 0;
    free(room);

    int level = content_len > SMALL_DICTIONARY ? 3 : 2;
    size_t len = ZDICT_finalizeDictionary(to, content_len + ZSTD_DICTIONARY_HEADER, content,
                                          content_len, samples, sample_lens, (unsigned)count,
                                          (ZDICT_params_t){.compressionLevel = level});

    return ZDICT_isError(len) ? 0 : len;
}

/* The first whole page of the code. */
static char *code_start(void)
{
    uintptr_t start = (uintptr_t)zstd_code_start;

    return zstd_code_start + (round_up(start, (size_t)getpagesize()) - start);
}

/* The range is empty if libzstd was built for link-time optimisation. Its code is then among the
 * program's own, and is counted with that. */
size_t zstd_code_bytes(void)
{
    uintptr_t start = (uintptr_t)code_start(), end = (uintptr_t)zstd_code_end;
    size_t bytes = MAX(start, end) - start;

    return bytes - bytes % (size_t)getpagesize();
}

/* The kernel maps the pages around any code that runs, but only within one mapping. The first call
 * gives zstd's code a mapping of its own. */
void zstd_release_code(void)
{
    madvise(code_start(), zstd_code_bytes(), MADV_DONTDUMP);
    madvise(code_start(), zstd_code_bytes(), MADV_DONTNEED);
}
