#include "store/policy/parts/generations.h"

#include <string.h>

#include "store/policy/parts/hand.h"

#define BLOCKS_MERGED_AT_ONCE 16

static struct labels *labels_of(const struct policy *policy, slot_t slot)
{
    return (void *)((char *)policy->blocks + slot / POLICY_BLOCK * policy->type->block_size);
}

static unsigned label_of(const struct policy *policy, slot_t slot)
{
    const struct labels *labels = labels_of(policy, slot);
    unsigned label = 0;

    for (unsigned plane = 0; plane < LABEL_BITS; plane++)
        label |= (unsigned)(labels->planes[plane] >> slot % POLICY_BLOCK & 1) << plane;
    return label;
}

static uint64_t all_or_none(unsigned label, unsigned plane)
{
    return -(uint64_t)(label >> plane & 1);
}

static uint64_t slots_labelled(const struct labels *labels, unsigned label)
{
    uint64_t others = 0;

    for (unsigned plane = 0; plane < LABEL_BITS; plane++)
        others |= labels->planes[plane] ^ all_or_none(label, plane);
    return ~others;
}

static void relabel(struct labels *labels, uint64_t slots, unsigned from, unsigned to)
{
    for (unsigned plane = 0; plane < LABEL_BITS; plane++)
        labels->planes[plane] ^= slots & all_or_none(from ^ to, plane);
}

/* Frees the label of a closed generation, if that has no members left. */
static void retire_if_empty(struct generations *queue, unsigned label)
{
    if (queue->sizes[label] || label == queue->order[queue->count - 1])
        return;

    uint8_t *position = memchr(queue->order, (int)label, queue->count);

    memmove(position, position + 1, (size_t)(queue->order + --queue->count - position));
    if (label == queue->merging || label == queue->merging_into)
        queue->merging = queue->merging_into = 0;
}

static uint32_t size_of_pair(const struct generations *queue, size_t first)
{
    return queue->sizes[queue->order[first]] + queue->sizes[queue->order[first + 1]];
}

static void start_merge(struct generations *queue)
{
    size_t best = 0;

    for (size_t first = 1; first + 2 < queue->count; first++) {
        if (size_of_pair(queue, first) < size_of_pair(queue, best))
            best = first;
    }
    queue->merging = queue->order[best];
    queue->merging_into = queue->order[best + 1];
}

/* Relabels a few more blocks. The merge wraps around until the label has no members, since a member
 * may have moved to a block that was already done. */
static void continue_merge(struct generations *queue, struct policy *policy)
{
    for (size_t i = 0; i < BLOCKS_MERGED_AT_ONCE && queue->merging; i++) {
        if (queue->merged_blocks >= policy->block_count)
            queue->merged_blocks = 0;

        struct labels *labels = labels_of(policy, queue->merged_blocks++ * POLICY_BLOCK);
        uint64_t slots = slots_labelled(labels, queue->merging);

        relabel(labels, slots, queue->merging, queue->merging_into);
        queue->sizes[queue->merging] -= count_bits(slots);
        queue->sizes[queue->merging_into] += count_bits(slots);
        retire_if_empty(queue, queue->merging);
    }
}

/* The newest generation is not empty, so any label that has no members is free. */
static void open_generation(struct generations *queue)
{
    uint8_t label = 1;

    while (queue->sizes[label])
        label++;
    queue->order[queue->count++] = label;
    if (queue->count == LABELS - 1)
        start_merge(queue);
}

void generations_join(struct generations *queue, struct policy *policy, slot_t slot, uint32_t share)
{
    unsigned old = label_of(policy, slot);

    if (old && old == queue->order[queue->count - 1])
        return;
    if (!queue->count || (queue->count < LABELS - 1 &&
                          queue->sizes[queue->order[queue->count - 1]] >= MAX(share, 1)))
        open_generation(queue);

    unsigned newest = queue->order[queue->count - 1];

    relabel(labels_of(policy, slot), slot_bit(slot), old, newest);
    queue->sizes[newest]++;
    if (old) {
        queue->sizes[old]--;
        retire_if_empty(queue, old);
    } else {
        queue->members++;
    }
    continue_merge(queue, policy);
}

void generations_leave(struct generations *queue, struct policy *policy, slot_t slot)
{
    unsigned label = label_of(policy, slot);

    if (!label)
        return;
    relabel(labels_of(policy, slot), slot_bit(slot), label, 0);
    queue->sizes[label]--;
    queue->members--;
    retire_if_empty(queue, label);
}

void generations_move(struct policy *policy, slot_t from, slot_t to)
{
    unsigned label = label_of(policy, from);

    relabel(labels_of(policy, from), slot_bit(from), label, 0);
    relabel(labels_of(policy, to), slot_bit(to), 0, label);
}

slot_t generations_oldest(struct generations *queue, struct policy *policy)
{
    for (slot_t slot;;) {
        uint64_t ahead = hand_ahead(&queue->hand, policy);
        uint64_t oldest = slots_labelled(labels_of(policy, queue->hand), queue->order[0]);

        if (hand_take(&queue->hand, ahead & oldest, &slot))
            return slot;
    }
}
