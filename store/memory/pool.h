/* The pool: one allowance of resident memory, and the pages that most of it is spent on.
 *
 * Memory is obtained in two steps. A thread first moves bytes from the allowance into its
 * reservation, which may fail. It then spends the reservation on pages or on mappings of its own,
 * which cannot. So an operation learns that it fits before it changes anything. What it frees comes
 * back to the reservation.
 *
 *     allowance --reserve--> reservation --alloc---> pages
 *               <--release--             --charge--> mappings outside the pool
 *
 * A free page stays resident ("warm") until its share of the limit is needed for a mapping or it
 * has been idle for a while; then the kernel gets it back ("cold"). At all times
 *
 *     pages in use + warm pages + charged bytes <= limit
 *
 * The mutex is released for each system call. The pages concerned are "busy" meanwhile: on no list,
 * but counted as resident. A thread waits for them only if it cannot keep the limit otherwise.
 *
 * The floor is the part of the allowance that keys must leave; see core/floor.h.
 *
 * Any thread may call these functions; a reservation belongs to one thread. A function that spends
 * a reservation aborts if the reservation is too small. */
#pragma once

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "store/types.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

#define PAGE_BYTES STORE_PAGE_BYTES

typedef uint32_t page_t; /* 0 is no page */

/* A page's metadata. It is kept in a separate array, so that a page is all data and walking a list
 * of pages touches few cache lines. */
struct page {
    page_t next, prev;
    union {
        struct {
            uint16_t cells_used, first_hole; /* for slab.c */
        };
        _Atomic uint32_t pins; /* for chain.c, in the first page of a chain */
    };
};

/* What is needed to locate a cell in a page. Every access reads this, so it has a denser array of
 * its own. */
struct page_class {
    uint16_t cell_size;
    uint8_t slab_id;
    uint8_t saved; /* how much of the page an undo journal has; see journal/pages.c */
};

struct huge_range;

struct pool {
    char *base;
    struct page *pages;
    struct page_class *classes;
    struct huge_range *huge_ranges;
    size_t address_bytes; /* bytes of address space, and so the highest possible limit */
    unsigned cell_bits;   /* the bits of a 32-bit reference that hold the cell number */
    _Atomic size_t floor;

    alignas(CACHE_LINE) _Atomic size_t allowance;
    alignas(CACHE_LINE) _Atomic size_t extent_pages; /* used pages in extents; see chain.h */
    _Atomic size_t transit_pages; /* used pages that no entry owns; see store/pages.h */

    alignas(CACHE_LINE) pthread_mutex_t mutex;
    pthread_cond_t call_ended;
    _Atomic size_t limit;        /* may be read without the mutex */
    _Atomic page_t first_unused; /* likewise; pages from here on were never used */
    size_t charged;
    /* The two free lists, linked by `next`. */
    page_t warm, cold;
    size_t used_count, warm_count, busy_count;
    size_t idle_count;       /* the lowest warm_count since pool_age() */
    size_t surplus;          /* idle warm pages that pool_trim() is to purge */
    size_t next_range;       /* where pool_collapse() resumes its search */
    _Atomic bool huge_pages; /* may be set at any time */
};

struct reservation {
    struct pool *pool;
    size_t bytes;
};

/* Maps address space for a limit of `highest_limit` or more. The limit starts at zero. Returns
 * false and sets errno on failure: ENOTSUP if the kernel's pages are larger than PAGE_BYTES. */
bool pool_open(struct pool *pool, size_t highest_limit);
void pool_close(struct pool *pool);
/* Makes the addresses for `limit` usable, before the limit is raised. Fails if the kernel will not
 * commit that much. */
bool pool_commit(struct pool *pool, size_t limit);

/* Resident bytes of the pool's own tables at this limit. The pool's limit does not include them. */
size_t pool_overhead(struct pool *pool, size_t limit);
/* How much of the limit is not resident. */
size_t pool_untouched(struct pool *pool);
/* The bytes that threads have reserved and not yet spent. */
size_t pool_reserved(struct pool *pool);
/* Raises the limit, which must have been committed. Does nothing if it is that high already. */
void pool_raise_limit(struct pool *pool, size_t limit);
/* Lowers the limit by `bytes`, paid from the reservation. */
void pool_lower_limit(struct reservation *reservation, size_t bytes);

/* Tops the reservation up to `bytes`, leaving `floor` in the allowance. If the allowance is too
 * small, returns false but keeps the whole pages that were available, so that small requests cannot
 * starve a large one. */
bool pool_reserve(struct reservation *reservation, size_t bytes, size_t floor);
/* Returns the whole reservation to the allowance. */
void pool_release(struct reservation *reservation);

/* Spends PAGE_BYTES of the reservation on a page, whose contents are undefined. */
page_t pool_alloc_page(struct reservation *reservation);
/* Frees `count` pages that are linked by `next` from `first` to `last`. */
void pool_free_pages(struct reservation *reservation, page_t first, page_t last, size_t count);

/* Account for a mapping outside the pool. Charge the reservation before mapping, so that the limit
 * is never exceeded, and refund it after unmapping. */
void pool_charge(struct reservation *reservation, size_t bytes);
void pool_refund(struct reservation *reservation, size_t bytes);

/* Marks as surplus the warm pages that have not been needed since the last call. */
void pool_age(struct pool *pool);
/* Returns up to `budget` surplus pages to the kernel. True if more remain. */
bool pool_trim(struct pool *pool, size_t budget);

/* Collapses at most one 2 MiB range into a huge page, if huge pages are on and the range has been
 * fully resident for a while. */
void pool_collapse(struct pool *pool);

/* Moves up to `bytes` from one reservation to another. */
static inline void reservation_move(struct reservation *from, struct reservation *to, size_t bytes)
{
    bytes = MIN(bytes, from->bytes);
    from->bytes -= bytes;
    to->bytes += bytes;
}

static inline char *page_address(const struct pool *pool, page_t page)
{
    return pool->base + page * PAGE_BYTES;
}

static inline page_t page_at(const struct pool *pool, const void *address)
{
    return (page_t)((size_t)((const char *)address - pool->base) / PAGE_BYTES);
}
