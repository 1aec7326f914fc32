#include "tests/unit/support/compressible.h"

#include "store/compression.h"
#include "store/core/internal.h"
#include "store/heap.h"
#include "tests/unit/support/unit.h"

#define WORDS 512
#define WORD_BYTES 13
#define MSEC_BETWEEN_PASSES 20000

void compressible_fill(char *to, size_t len, unsigned topic, uint64_t seed)
{
    for (size_t at = 0; at < len;) {
        uint64_t state = (uint64_t)topic * WORDS + next_random(&seed) % WORDS;
        uint64_t letters = next_random(&state);

        for (size_t end = MIN(at + WORD_BYTES, len); at < end; letters /= 26)
            to[at++] = (char)('a' + letters % 26);
    }
}

void *press_for_memory(const struct fixture *fixture, size_t limit)
{
    void *block = store_alloc(fixture->session, limit - limit / 9);

    assert_non_null(block);
    store_set_compression(fixture->store, true);
    return block;
}

/* The first pass spares a value that has been edited. */
void finish_compressing(struct store_session *session)
{
    for (int pass = 0; pass < 2; pass++) {
        store_set_time(session, session->op.now + MSEC_BETWEEN_PASSES);
        store_unlock(session);
        store_tick(session);
        while (store_maintain(session))
            continue;
    }
    store_lock_all(session);
}
