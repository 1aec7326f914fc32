/* Remembers which keys were evicted lately, in two Bloom filters that are used in alternate epochs.
 * When an epoch ends, the older filter is cleared.
 *
 * Each of the policy's blocks has a part of both filters, which it clears lazily, when it is next
 * used. A fingerprint is one bit in each of the part's `width` words:
 *
 *     | the epoch of the last use | the even epochs' words | the odd epochs' words |
 */
#pragma once

#include <string.h>

#include "store/policy/parts/flip_hash.h"
#include "store/policy/policy.h"

#define HISTORY_WORDS(width) (1 + 2 * (width))

struct history {
    uint64_t epoch;
    uint32_t added; /* in this epoch */
};

/* A slot of the block whose words have this key's fingerprint. */
static inline slot_t history_slot(const struct policy *policy, uint64_t hash)
{
    return flip_hash(hash, policy->block_count) * POLICY_BLOCK;
}

/* Brings a block's words up to date, and returns those of the current epoch. */
static inline uint64_t *history_refresh(const struct history *history, uint64_t *words,
                                        size_t width)
{
    uint64_t *current = words + 1 + history->epoch % 2 * width;

    if (history->epoch - words[0] > 1)
        memset(words + 1, 0, 2 * width * sizeof *words);
    else if (history->epoch != words[0])
        memset(current, 0, width * sizeof *words);
    words[0] = history->epoch;
    return current;
}

static inline uint64_t fingerprint_bit(uint64_t hash, size_t word)
{
    return BIT(hash >> (32 + 6 * word) & 63);
}

static inline void history_add(struct history *history, uint64_t *words, size_t width,
                               uint64_t hash, uint64_t per_epoch)
{
    if (history->added++ >= per_epoch)
        *history = (struct history){history->epoch + 1, .added = 1};

    uint64_t *filter = history_refresh(history, words, width);

    for (size_t word = 0; word < width; word++)
        filter[word] |= fingerprint_bit(hash, word);
}

static inline bool history_has(const struct history *history, uint64_t *words, size_t width,
                               uint64_t hash)
{
    uint64_t not_in_even = 0, not_in_odd = 0;

    history_refresh(history, words, width);
    for (size_t word = 0; word < width; word++) {
        not_in_even |= fingerprint_bit(hash, word) & ~words[1 + word];
        not_in_odd |= fingerprint_bit(hash, word) & ~words[1 + width + word];
    }
    return !not_in_even || !not_in_odd;
}
