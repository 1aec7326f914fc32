/* An eviction policy decides which entry of a shard is evicted next. It knows entries only by their
 * slot numbers in the index, and is called under the shard's mutex.
 *
 * A policy allocates nothing. The shard gives it `block_size` zeroed bytes for every 64 slots, and
 * counts them toward the memory limit. Blocks are added and removed at the end of the array, and
 * only when their slots are free. */
#pragma once

#include <stdalign.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "store/types.h"
#include "store/util/macros.h"

#define POLICY_BLOCK 64
#define POLICY_MAX_PEEK 16
#define POLICY_MAX_PROTECTED 2 /* see `victim` */
#define POLICY_SMALL_PART 4    /* `auto` admits an entry below this fraction of the mean size */

typedef uint32_t slot_t;

/* The slots of entries whose values are to be compressed, such as those that `auto` has lately
 * admitted. A slot is only a hint, since its entry may have moved or gone. */
struct admitted {
    uint32_t count; /* includes those that did not fit */
    slot_t slots[31];
};

static inline void admitted_add(struct admitted *admitted, slot_t slot)
{
    if (admitted->count < COUNT_OF(admitted->slots))
        admitted->slots[admitted->count] = slot;
    admitted->count++;
}

struct policy {
    const struct policy_type *type;
    void *blocks; /* moves when the index grows or shrinks */
    uint32_t block_count;
    struct store_tuning tuning;
    const _Atomic unsigned *window_part; /* the forecast's choice for `auto`; see auto.c */
    alignas(CACHE_LINE) char own[256];   /* for the policy's other state; starts as zeros */
    struct admitted admitted;
};

struct policy_type {
    size_t block_size;

    void (*inserted)(struct policy *policy, slot_t slot, uint64_t hash);
    void (*hit)(struct policy *policy, slot_t slot);
    void (*removed)(struct policy *policy, slot_t slot);
    /* The entry has moved from slot `from` to slot `to`, which was free. */
    void (*moved)(struct policy *policy, slot_t from, slot_t to);

    /* Chooses the next victim, and is called only when there are entries. The shard either removes
     * the victim or, if it is protected, reports a hit on it and asks again. The policy must
     * eventually choose another, if there is one and at most two entries are protected. */
    slot_t (*victim)(struct policy *policy);

    /* Optional: like `hit`, but called by any thread without the mutex, while the blocks stay in
     * place. The slot may have been freed or refilled a moment ago. It should write only if the
     * slot is not marked yet, so that threads which read the same keys share their cache lines. */
    void (*unlocked_hit)(struct policy *policy, slot_t slot);

    /* Optional: called just before a victim is removed, so that the policy can keep its history.
     * Not called when a key is deleted or collected as garbage. */
    void (*evicting)(struct policy *policy, slot_t slot, uint64_t hash);

    /* Optional, for a policy that measures turnover. `written` follows `inserted` unless the entry
     * is taken over from another policy, and `leaving` precedes `removed` if the entry leaves the
     * shard. `shard_bytes` is what all the shard's entries would take without compression, and
     * `tracked_bytes` the part of it that is in the policy's entries. */
    void (*written)(struct policy *policy, slot_t slot, size_t tracked_bytes, size_t shard_bytes);
    void (*leaving)(struct policy *policy, slot_t slot, size_t bytes);

    /* Optional: predicts the victim that will follow `ahead` others, where `ahead` is less than
     * POLICY_MAX_PEEK. Returns false if there is no prediction. The slot must be occupied, but it
     * is only prefetched, so a wrong guess does no harm. */
    bool (*peek_victim)(const struct policy *policy, unsigned ahead, slot_t *slot);
};

/* Declares `own_state()`, which gives the policy's other state as a `type`. */
#define POLICY_OWN_STATE(type)                                                        \
    static inline type *own_state(struct policy *policy)                              \
    {                                                                                 \
        _Static_assert(sizeof(type) <= sizeof policy->own, "the state does not fit"); \
        return (void *)policy->own;                                                   \
    }

/* Declares `block_of()`, which gives a slot's block as a `type`. */
#define POLICY_BLOCKS(type)                                                \
    static inline type *block_of(const struct policy *policy, slot_t slot) \
    {                                                                      \
        return (type *)policy->blocks + slot / POLICY_BLOCK;               \
    }

static inline uint64_t slot_bit(slot_t slot)
{
    return (uint64_t)1 << slot % POLICY_BLOCK;
}

/* Words that unlocked_hit() marks. Under the mutex they are changed without an atomic operation, so
 * a mark that is made in the same nanosecond may be lost. */

static inline void marks_set(_Atomic uint64_t *marks, uint64_t bits)
{
    RELAXED_STORE(*marks, RELAXED_LOAD(*marks) | bits);
}

static inline void marks_clear(_Atomic uint64_t *marks, uint64_t bits)
{
    RELAXED_STORE(*marks, RELAXED_LOAD(*marks) & ~bits);
}

/* Returns true if the bit was clear. */
static inline bool mark_unlocked(_Atomic uint64_t *marks, uint64_t bit)
{
    return !(RELAXED_LOAD(*marks) & bit) &&
           !(atomic_fetch_or_explicit(marks, bit, memory_order_relaxed) & bit);
}

/* Every policy: its name for operators, and its type. The first is the default. */
#define POLICIES(P)                  \
    P("plrum", policy_plrum)         \
    P("auto", policy_auto)           \
    P("bplru", policy_bplru)         \
    P("clock", policy_clock)         \
    P("planar", policy_planar)       \
    P("lru", policy_lru)             \
    P("lirs", policy_lirs)           \
    P("clock-pro", policy_clock_pro) \
    P("s3-clock", policy_s3_clock)

#define DECLARE(name, type) extern const struct policy_type type;
POLICIES(DECLARE)
#undef DECLARE

/* These have only Redis's names. policy_ttl is in shard/ttl_policy.c. */
extern const struct policy_type policy_random, policy_ttl;

/* True if the policy is `auto`, and new keys now wait in its window. */
static inline bool policy_has_window(const struct policy *policy)
{
    return policy->type == &policy_auto && policy->window_part &&
           RELAXED_LOAD(*policy->window_part);
}

/* True if the policy is `auto`, and the entry in this slot waits in its window. */
bool policy_is_waiting(const struct policy *policy, slot_t slot);
/* For a policy with a window: says how large the entry is that has just been written. */
void policy_weigh(struct policy *policy, slot_t slot, size_t bytes);
