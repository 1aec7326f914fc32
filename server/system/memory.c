#include "server/system/memory.h"

#include <link.h>
#include <malloc.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "server/system/kernel_file.h"
#include "store/compression.h"
#include "store/heap.h"
#include "store/util/macros.h"

/* The C library's own allocations, the server's start-up tables, and the environment. */
#define PROGRAM_EXTRA (256 * KIB)
/* A worker's io_uring rings, its session and its counters. */
#define WORKER_EXTRA (69 * KIB)

#define MIN_MAPPED_BLOCK (32 << 10)

static _Thread_local struct store_session *thread_session;
static _Thread_local size_t standing_for[STANDING_USERS];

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

void memory_set_standing(enum standing_user user, size_t bytes)
{
    standing_for[user] = bytes;
    store_set_standing(thread_session, standing_for[FOR_MESSAGES] + standing_for[FOR_HTTP]);
}

bool memory_fill_standing(size_t extra)
{
    return store_fill_standing(thread_session, extra + standing_for[FOR_HTTP] / 2);
}

bool memory_standing_is_short(void)
{
    return store_standing_is_short(thread_session);
}

void *memory_alloc_standing(size_t size, size_t leave)
{
    return store_alloc_standing(thread_session, size, leave);
}

void *memory_alloc_for_message(size_t size)
{
    return memory_alloc_standing(size, standing_for[FOR_HTTP]);
}

size_t memory_block_size(const void *block)
{
    return store_block_size(thread_session, block);
}

bool memory_charge(void **block, size_t bytes)
{
    return store_charge(thread_session, block, bytes);
}

/* A walk over the loaded segments of the program and its libraries. */
struct segment_walk {
    bool is_for_libm; /* only libm's code and constants */
    bool releases;
    size_t bytes;
};

static int visit_object(struct dl_phdr_info *object, size_t size, void *context)
{
    struct segment_walk *walk = context;
    size_t page = (size_t)getpagesize();
    bool is_libm = strstr(object->dlpi_name, "/libm.so");

    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        size_t skipped = segment->p_vaddr % page,
               bytes = round_up(skipped + segment->p_memsz, page);

        if (segment->p_type != PT_LOAD ||
            walk->is_for_libm != (is_libm && !(segment->p_flags & PF_W)))
            continue;
        walk->bytes += bytes;
        if (walk->releases) /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
            madvise((void *)(object->dlpi_addr + segment->p_vaddr - skipped), bytes, MADV_DONTNEED);
    }
    return 0;
}

/* Sanitizer builds count nothing: their runtime is larger than a small cache, and they do not
 * guarantee maxmemory. */
static size_t walk_segments(struct segment_walk walk)
{
    if (!SANITIZED)
        dl_iterate_phdr(visit_object, &walk);
    return walk.bytes;
}

size_t memory_of_libm(void)
{
    return walk_segments((struct segment_walk){.is_for_libm = true});
}

void memory_release_libm(void)
{
    walk_segments((struct segment_walk){.is_for_libm = true, .releases = true});
}

size_t memory_of_zstd(void)
{
    return SANITIZED ? 0 : store_zstd_bytes();
}

/* All mapped code is counted, since any page of it may become resident. */
size_t memory_of_program(unsigned workers)
{
    return PROGRAM_EXTRA + workers * (WORKER_STACK + WORKER_EXTRA) +
           walk_segments((struct segment_walk){0}) - memory_of_zstd();
}

void memory_resident(size_t *now, size_t *peak)
{
    char status[4096];

    kernel_file_read(status, sizeof status, "/proc/self", "status");
    *now = number_after(status, "VmRSS:") * KIB;
    *peak = number_after(status, "VmHWM:") * KIB;
}
