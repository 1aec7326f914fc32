#include "server/memcached/cas.h"

/* The Unix time in nanoseconds, rounded so that its remainder is the worker's own. */
uint64_t cas_next(struct cas_source *source, const struct server *server)
{
    uint64_t now = (uint64_t)(server->clock.origin + clock_read_nsec(CLOCK_BOOTTIME));
    uint64_t own = now - now % server->worker_count + source->worker_number;

    source->last = MAX(own, source->last + server->worker_count);
    return source->last & CAS_NUMBER;
}
