/* An eviction policy decides which entry of a shard goes next. It knows entries only by their
 * slot numbers in the index, and is called under the shard's mutex.
 *
 * A policy allocates nothing. The shard gives it `block_size` zeroed bytes for every 64 slots, and
 * counts them toward the memory limit. */
#pragma once

#include <stdalign.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define POLICY_BLOCK 64
#define POLICY_FORESIGHT 16

typedef uint32_t slot_t;

struct policy {
    const struct policy_type *type;
    void *blocks; /* moves when the index grows or shrinks */
    uint32_t block_count;
    alignas(uint64_t) char own[256]; /* for the policy's other state; starts as zeros */
};

struct policy_type {
    const char *name;
    size_t block_size;

    void (*inserted)(struct policy *policy, slot_t slot, uint64_t hash);
    void (*hit)(struct policy *policy, slot_t slot);
    void (*removed)(struct policy *policy, slot_t slot);
    /* The entry is now in `to`, which was free. */
    void (*moved)(struct policy *policy, slot_t from, slot_t to);

    /* Called only when there are entries. The shard then either removes the victim or, if it
     * cannot be spared just now, reports a hit on it and asks again. */
    slot_t (*victim)(struct policy *policy);

    /* Optional: guesses the victim that will follow `ahead` others, fewer than POLICY_FORESIGHT.
     * The slot must be occupied. It is only prefetched, so a wrong guess does no harm. */
    bool (*foresee)(const struct policy *policy, unsigned ahead, slot_t *slot);
};

extern const struct policy_type policy_plrum;
