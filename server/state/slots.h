/* Redis Cluster's slots: the 16,384 parts into which keys are divided among nodes. */
#pragma once

#include "protocol/slice.h"
#include "store/types.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

#define SLOT_COUNT 16384

struct call;

struct slot_set {
    uint64_t words[SLOT_COUNT / 64];
};

static inline bool slot_set_has(const struct slot_set *set, unsigned slot)
{
    return set->words[slot / 64] & BIT(slot % 64);
}

static inline void slot_set_add(struct slot_set *set, unsigned slot)
{
    set->words[slot / 64] |= BIT(slot % 64);
}

/* Call it once before key_slot(), and before any other thread starts. */
void slots_init(void);
/* The CRC16 of the key, or of its hash tag: the first part that is between { and }. */
unsigned key_slot(struct slice key);
/* The hash tag, or else the whole key. */
struct slice hashed_part(struct slice key);

enum slot_state {
    SLOT_SERVED,
    SLOT_ELSEWHERE,
    SLOT_HELD, /* for a hand-over; it is this plus the number of that hand-over */
};

/* What each request of a cluster node is checked against. server/cluster/keeper.c keeps it. A slot
 * stops being served only with every shard locked. */
struct routing {
    /* A request is served only if its time lies between these. The first rises when slots are
     * gained, since a read with no lock may have copied its key before that. */
    _Atomic msec_t serves_after, serves_until;
    /* Answers a request whose slot is not served now, or has it wait. */
    void (*redirect)(struct call *call, unsigned slot);
    /* See call_may_flush(). The second is called at the end of each request that has paused. */
    bool (*allows_flush)(struct call *call, struct slice pattern);
    void (*end_flushes)(struct call *call);
    _Atomic uint8_t states[SLOT_COUNT];
};

static inline bool routing_is_current(const struct routing *routing, msec_t now)
{
    return now < atomic_load(&routing->serves_until) && now > atomic_load(&routing->serves_after);
}

static inline bool routing_serves(const struct routing *routing, unsigned slot, msec_t now)
{
    return atomic_load(&routing->states[slot]) == SLOT_SERVED && routing_is_current(routing, now);
}
