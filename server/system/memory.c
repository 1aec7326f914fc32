#include "server/system/memory.h"

#include <fcntl.h>
#include <link.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/compression.h"
#include "store/heap.h"
#include "store/util/macros.h"

/* The C library's own allocations, the server's start-up tables, and the environment. */
#define PROGRAM_EXTRA (256 * KIB)
/* A worker's io_uring rings, its session and its counters. */
#define WORKER_EXTRA (48 * KIB)

#define MIN_MAPPED_BLOCK (32 << 10)

static _Thread_local struct store_session *thread_session;

void memory_configure_malloc(void)
{
    mallopt(M_MMAP_THRESHOLD, MIN_MAPPED_BLOCK);
    mallopt(M_ARENA_MAX, 1);
}

void memory_attach(struct store_session *session)
{
    thread_session = session;
}

void *memory_alloc(size_t size)
{
    return store_alloc(thread_session, size);
}

void *memory_realloc(void *block, size_t size)
{
    return store_realloc(thread_session, block, size);
}

void memory_free(void *block)
{
    store_free(thread_session, block);
}

bool memory_charge(void **block, size_t bytes)
{
    return store_charge(thread_session, block, bytes);
}

static int add_object(struct dl_phdr_info *object, size_t size, void *total)
{
    size_t page = (size_t)getpagesize();

    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

        if (segment->p_type == PT_LOAD)
            *(size_t *)total += round_up(segment->p_vaddr % page + segment->p_memsz, page);
    }
    return 0;
}

size_t memory_of_zstd(void)
{
    return SANITIZED ? 0 : store_zstd_bytes();
}

/* All mapped code is counted, since any page of it may become resident. Sanitizer builds skip this:
 * their runtime is larger than a small cache, and they do not guarantee maxmemory. */
size_t memory_of_program(unsigned workers)
{
    size_t total = PROGRAM_EXTRA + workers * (WORKER_STACK + WORKER_EXTRA);

    if (!SANITIZED)
        dl_iterate_phdr(add_object, &total);
    return total - memory_of_zstd();
}

static size_t status_bytes(const char *status, const char *field)
{
    const char *line = strstr(status, field);

    return line ? strtoull(line + strlen(field), NULL, 10) * KIB : 0;
}

void memory_resident(size_t *now, size_t *peak)
{
    char status[4096] = {0};
    int fd = open("/proc/self/status", O_RDONLY | O_CLOEXEC);

    if (fd >= 0) {
        (void)!read(fd, status, sizeof status - 1);
        close(fd);
    }
    *now = status_bytes(status, "VmRSS:");
    *peak = status_bytes(status, "VmHWM:");
}
