/* Wraps each of the server's allocators, so that the test can make it fail. */
#include <errno.h>
#include <sys/mman.h>

#include "store/core/reclaim.h"
#include "tests/integration/faults/link/wrap.h"

/* The latest pool_reserve() was made to fail, so eviction must not let a retry succeed. */
static _Thread_local bool was_refused;

static bool refuses(enum allocation kind)
{
    if (control->countdown != 1) {
        control->countdown -= control->countdown > 0;
        return false;
    }
    if (!control->persists)
        control->countdown = 0;
    control->refused[kind]++;
    errno = ENOMEM;
    return true;
}

/* A reservation that already holds enough bytes never fails, as in the real server. */
WRAP(bool, pool_reserve, struct reservation *reservation, size_t bytes, size_t floor)
{
    was_refused = reservation->bytes < bytes && refuses(PAGE);
    return !was_refused && real_pool_reserve(reservation, bytes, floor);
}

WRAP(bool, reclaim_step, struct store_session *session, struct shard *home, size_t bytes)
{
    return !was_refused && real_reclaim_step(session, home, bytes);
}

WRAP(bool, reclaim_memory, struct store_session *session, size_t bytes, size_t floor)
{
    return wrap_pool_reserve(&session->op.reservation, bytes, floor) ||
           (!was_refused && real_reclaim_memory(session, bytes, floor));
}

WRAP(bool, reclaim_or_pause, struct store_session *session, size_t bytes, size_t floor)
{
    return wrap_pool_reserve(&session->op.reservation, bytes, floor) ||
           (!was_refused && real_reclaim_or_pause(session, bytes, floor));
}

WRAP(bool, reclaim_standing, struct store_session *session, size_t bytes, size_t floor, size_t kept)
{
    return session->standing.bytes >= bytes ||
           (wrap_reclaim_memory(session, kept + bytes - session->standing.bytes, floor) &&
            real_reclaim_standing(session, bytes, floor, kept));
}

WRAP(void *, store_alloc, struct store_session *session, size_t size)
{
    void *block = refuses(BLOCK) ? NULL : real_store_alloc(session, size);

    control->blocks += block != NULL;
    return block;
}

/* A block that is large enough already is never refused. */
WRAP(void *, store_realloc, struct store_session *session, void *block, size_t size)
{
    if (!block)
        return wrap_store_alloc(session, size);
    if (size > block_capacity(&session->store->pool, block) && refuses(BLOCK))
        return NULL;
    return real_store_realloc(session, block, size);
}

WRAP(void, store_free, struct store_session *session, void *block)
{
    control->blocks -= block != NULL;
    real_store_free(session, block);
}

/* A message may need more than is reserved. What libevent falls back on is always there, since no
 * connection is accepted otherwise; it alone asks for 1 KiB and leaves no more than a page. */
WRAP(void *, store_alloc_standing, struct store_session *session, size_t size, size_t leave)
{
    bool is_for_http = size == KIB && leave <= PAGE_BYTES;
    void *block = !is_for_http && refuses(STANDING_BLOCK)
                      ? NULL
                      : real_store_alloc_standing(session, size, leave);

    control->blocks += block != NULL;
    return block;
}

WRAP(void, store_free_shared, struct store *store, void *block)
{
    control->blocks--;
    real_store_free_shared(store, block);
}

WRAP(void *, mmap, void *at, size_t bytes, int access, int flags, int fd, off_t offset)
{
    return refuses(MAPPING) ? MAP_FAILED : real_mmap(at, bytes, access, flags, fd, offset);
}

WRAP(void *, mremap, void *at, size_t old_bytes, size_t bytes, int flags, ...)
{
    return refuses(MAPPING) ? MAP_FAILED : real_mremap(at, old_bytes, bytes, flags);
}

/* With one seed, keys fall in the same shards and leaves in every run. */
WRAP(int, getentropy, void *bytes, size_t size)
{
    memset(bytes, 1, size);
    return 0;
}
