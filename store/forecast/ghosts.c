#include "store/forecast/ghosts.h"

#include "store/shard/hash.h"
#include "store/util/bits.h"
#include "store/util/invariant.h"

_Static_assert(STORE_DATABASES <= 16, "a ghost has four bits for its database");

void ghosts_init(struct ghosts *ghosts, void *memory, size_t bytes)
{
    size_t count = bytes / GHOST_BYTES;

    *ghosts = (struct ghosts){.all = memory, .capacity = (unsigned)count - 1};
    ghosts->buckets = (ghost_id *)(ghosts->all + count);
}

static uint32_t rest_of(uint64_t hash)
{
    return (uint32_t)hash >> 4;
}

static ghost_id *bucket_of(const struct ghosts *ghosts, uint32_t rest)
{
    return &ghosts->buckets[(uint64_t)rest * ghosts->capacity >> 28];
}

static ghost_id id_of(const struct ghosts *ghosts, const struct ghost *ghost)
{
    return (ghost_id)(ghost - ghosts->all);
}

struct ghost *ghosts_find(const struct ghosts *ghosts, uint64_t hash, unsigned db)
{
    for (ghost_id id = *bucket_of(ghosts, rest_of(hash)); id; id = ghosts->all[id].chain) {
        struct ghost *ghost = &ghosts->all[id];

        if (ghost->rest == rest_of(hash) && ghost->position == hash_position(hash) &&
            ghost->db == db)
            return ghost;
    }
    return NULL;
}

struct ghost *ghosts_add(struct ghosts *ghosts, uint64_t hash, unsigned db)
{
    INVARIANT(ghosts->count < ghosts->capacity);

    ghost_id *bucket = bucket_of(ghosts, rest_of(hash));
    ghost_id id = ghosts->free ? ghosts->free : (ghost_id)++ghosts->used;
    struct ghost *ghost = &ghosts->all[id];

    ghosts->free = ghost->chain;
    ghosts->count++;
    *ghost = (struct ghost){.position = hash_position(hash),
                            .rest = rest_of(hash) & 0xfffffff,
                            .db = db & 15,
                            .chain = *bucket};
    *bucket = id;
    return ghost;
}

static void remove_from_list(struct ghosts *ghosts, const struct ghost *ghost)
{
    ghost_id id = id_of(ghosts, ghost);

    for (size_t i = 0; i < CACHES; i++) {
        if (ghosts->caches[i].cursor == id)
            ghosts->caches[i].cursor = ghost->newer;
    }
    ghosts->all[ghost->older].newer = ghost->newer;
    ghosts->all[ghost->newer].older = ghost->older;
}

void ghosts_use(struct ghosts *ghosts, struct ghost *ghost, uint32_t bytes, unsigned caches)
{
    struct ghost *head = ghosts->all;
    ghost_id id = id_of(ghosts, ghost);

    if (ghost->held)
        remove_from_list(ghosts, ghost);
    ghost->older = head->older;
    ghost->newer = 0;
    ghosts->all[head->older].newer = id;
    head->older = id;

    caches |= ghost->held;
    FOR_EACH_BIT (i, caches) {
        struct ghost_cache *cache = &ghosts->caches[i];

        if (ghost->held & BIT(i))
            cache->bytes -= ghost->bytes;
        else
            cache->count++;
        cache->bytes += bytes;
        if (!cache->cursor)
            cache->cursor = id;
    }
    ghost->bytes = bytes;
    ghost->held = caches & ALL_CACHES;
}

void ghosts_resize(struct ghosts *ghosts, struct ghost *ghost, uint32_t bytes)
{
    FOR_EACH_BIT (i, ghost->held)
        ghosts->caches[i].bytes += (uint64_t)bytes - ghost->bytes;
    ghost->bytes = bytes;
}

static void free_ghost(struct ghosts *ghosts, struct ghost *ghost)
{
    ghost_id id = id_of(ghosts, ghost), *link = bucket_of(ghosts, ghost->rest);

    remove_from_list(ghosts, ghost);
    while (*link != id)
        link = &ghosts->all[*link].chain;
    *link = ghost->chain;
    ghost->chain = ghosts->free;
    ghosts->free = id;
    ghosts->count--;
}

void ghosts_drop(struct ghosts *ghosts, struct ghost *ghost, unsigned caches)
{
    caches &= ghost->held;
    FOR_EACH_BIT (i, caches) {
        ghosts->caches[i].bytes -= ghost->bytes;
        ghosts->caches[i].count--;
    }
    ghost->held = ghost->held & ~caches & ALL_CACHES;
    if (caches && !ghost->held)
        free_ghost(ghosts, ghost);
}

void ghosts_evict(struct ghosts *ghosts, size_t cache)
{
    ghost_id *cursor = &ghosts->caches[cache].cursor;

    INVARIANT(ghosts->caches[cache].count);
    while (!(ghosts->all[*cursor].held & BIT(cache)))
        *cursor = ghosts->all[*cursor].newer;
    ghosts_drop(ghosts, &ghosts->all[*cursor], 1U << cache);
}
