/* An approximate FIFO queue with no links. Each member carries the label of the generation in which
 * it joined, and a hand sweeps the slots for the oldest label. Order within a generation is lost;
 * in return a member costs four bits, and moves to another slot without any other member being
 * updated.
 *
 * Removals leave many small generations, so the labels can run out. When the last label is taken,
 * the smallest pair of adjacent generations is merged, a few blocks at a time. */
#pragma once

#include "store/policy/policy.h"

#define LABEL_BITS 4
#define LABELS (1U << LABEL_BITS) /* 0 marks a slot that is not in the queue */

/* The labels of 64 slots. This must be the first member of the policy's block. Each word holds one
 * bit of every label. */
struct labels {
    uint64_t planes[LABEL_BITS];
};

/* The slots that are in the queue. */
static inline uint64_t labelled_slots(const struct labels *labels)
{
    return labels->planes[0] | labels->planes[1] | labels->planes[2] | labels->planes[3];
}

struct generations {
    uint32_t members;
    uint32_t sizes[LABELS];
    uint8_t order[LABELS], count; /* the labels in use, oldest first */
    uint8_t merging, merging_into;
    uint32_t merged_blocks;
    slot_t hand;
};

/* Puts a slot, which may be a member already, in the newest generation. If the newest already has
 * `share` members, a new generation is opened first. */
void generations_join(struct generations *queue, struct policy *policy, slot_t slot,
                      uint32_t share);
/* Remove a slot from the queue, or move its label to another slot. Both do nothing for a slot that
 * is not a member. */
void generations_leave(struct generations *queue, struct policy *policy, slot_t slot);
void generations_move(struct policy *policy, slot_t from, slot_t to);
/* The next member of the oldest generation. The queue must not be empty. */
slot_t generations_oldest(struct generations *queue, struct policy *policy);
