#include "store/compression/zstd_blocks.h"

#define ZSTD_STATIC_LINKING_ONLY
#define ZSTD_DISABLE_DEPRECATE_WARNINGS
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zdict.h>
#include <zstd.h>

#include "store/shard/compressed.h"

#define WINDOW_LOG 15
#define SMALL_DICTIONARY (40 * KIB)

extern char zstd_code_start[], zstd_code_end[]; /* from zstd.ld */

_Static_assert(BLOCK_BYTES == 1 << WINDOW_LOG, "a context's buffers are sized by its window");

/* The search of zstd's level 3, which costs little more than level 1 when there is a dictionary,
 * with tables of a quarter of the size. */
static ZSTD_compressionParameters parameters_for(size_t dictionary_len)
{
    unsigned hash_log = dictionary_len > SMALL_DICTIONARY ? 14 : 13;

    return (ZSTD_compressionParameters){
        .windowLog = WINDOW_LOG,
        .hashLog = hash_log,
        .chainLog = hash_log - 1,
        .searchLog = 1,
        .minMatch = 6,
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

struct zstd_contexts zstd_contexts_in(void *memory)
{
    struct zstd_contexts contexts = {
        ZSTD_initStaticCCtx(memory, compressing_bytes()),
        ZSTD_initStaticDCtx((char *)memory + compressing_bytes(), ZSTD_estimateDCtxSize()),
    };

    INVARIANT(contexts.compressing && contexts.decompressing);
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

size_t zstd_compress(struct zstd_contexts contexts, zstd_encoder encoder, const void *plain,
                     size_t len, void *to, size_t capacity)
{
    size_t result =
        encoder ? ZSTD_compressBegin_usingCDict(contexts.compressing, encoder)
                : ZSTD_compressBegin_advanced(contexts.compressing, NULL, 0,
                                              (ZSTD_parameters){.cParams = parameters_for(0)},
                                              ZSTD_CONTENTSIZE_UNKNOWN);

    INVARIANT(!ZSTD_isError(result));
    result = ZSTD_compressBlock(contexts.compressing, to, capacity, plain, len);
    return ZSTD_isError(result) ? 0 : result;
}

bool zstd_decompress(struct zstd_contexts contexts, zstd_decoder decoder, const void *block,
                     size_t len, void *to, size_t plain_len)
{
    return !ZSTD_isError(ZSTD_decompressBegin_usingDDict(contexts.decompressing, decoder)) &&
           ZSTD_decompressBlock(contexts.decompressing, to, plain_len, block, len) == plain_len;
}

size_t zstd_train(void *to, const void *content, size_t content_len, const void *samples,
                  const size_t *sample_lens, size_t count)
{
    /* zstd 1.5.4 crashes if malloc fails here, as it can under a limit on address space. */
    void *volatile room = malloc(ZSTD_TRAINING_BYTES);

    if (!room)
        return 0;
    free(room);

    size_t len = ZDICT_finalizeDictionary(to, content_len + ZSTD_DICTIONARY_HEADER, content,
                                          content_len, samples, sample_lens, (unsigned)count,
                                          (ZDICT_params_t){.compressionLevel = 1});

    return ZDICT_isError(len) ? 0 : len;
}

/* The first whole page of the code. */
static char *code_start(void)
{
    uintptr_t start = (uintptr_t)zstd_code_start;

    return zstd_code_start + (round_up(start, (size_t)getpagesize()) - start);
}

size_t zstd_code_bytes(void)
{
    size_t bytes = (uintptr_t)zstd_code_end - (uintptr_t)code_start();

    return bytes - bytes % (size_t)getpagesize();
}

/* The kernel maps the pages around any code that runs, but only within one mapping. The first call
 * gives zstd's code a mapping of its own. */
void zstd_release_code(void)
{
    madvise(code_start(), zstd_code_bytes(), MADV_DONTDUMP);
    madvise(code_start(), zstd_code_bytes(), MADV_DONTNEED);
}
