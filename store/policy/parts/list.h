/* Rings of slots, linked by their numbers, for the policies that keep an exact order. Such a policy
 * has a record of equal size for every slot, which starts with the links.
 *
 * A hit rewrites three records that are seldom in the cache. So hits are queued, as in BP-Wrapper
 * (Ding, Jiang and Zhang, ICDE 2009), and applied in a batch whose cache misses overlap. A policy
 * flushes the queue before it does anything else, so batching never changes a decision. */
#pragma once

#include "store/policy/policy.h"
#include "store/util/macros.h"

#define HITS_PER_BATCH 32

struct __attribute__((packed)) links {
    slot_t previous, next;
};

struct list {
    slot_t first; /* the oldest */
    uint32_t length;
};

struct hit_queue {
    uint32_t length;
    slot_t slots[HITS_PER_BATCH];
};

typedef void apply_hit_fn(struct policy *policy, slot_t slot);

static inline struct links *links_of(const struct policy *policy, slot_t slot)
{
    return (void *)((char *)policy->blocks + slot * (policy->type->block_size / POLICY_BLOCK));
}

static inline void list_link(struct policy *policy, slot_t previous, slot_t slot, slot_t next)
{
    *links_of(policy, slot) = (struct links){previous, next};
    links_of(policy, previous)->next = slot;
    links_of(policy, next)->previous = slot;
}

static inline void list_append(struct list *list, struct policy *policy, slot_t slot)
{
    if (list->length++)
        list_link(policy, links_of(policy, list->first)->previous, slot, list->first);
    else
        list_link(policy, slot, list->first = slot, slot);
}

static inline void list_remove(struct list *list, struct policy *policy, slot_t slot)
{
    struct links links = *links_of(policy, slot);

    links_of(policy, links.previous)->next = links.next;
    links_of(policy, links.next)->previous = links.previous;
    if (list->first == slot)
        list->first = links.next;
    list->length--;
}

static inline void list_replace(struct list *list, struct policy *policy, slot_t from, slot_t to)
{
    struct links links = list->length > 1 ? *links_of(policy, from) : (struct links){to, to};

    list_link(policy, links.previous, to, links.next);
    if (list->first == from)
        list->first = to;
}

static inline void hits_flush(struct hit_queue *hits, struct policy *policy, apply_hit_fn *apply)
{
    for (size_t i = 0; i < hits->length; i++) {
        const struct links *links = links_of(policy, hits->slots[i]);

        prefetch(links_of(policy, links->previous));
        prefetch(links_of(policy, links->next));
    }
    for (size_t i = 0; i < hits->length; i++)
        apply(policy, hits->slots[i]);
    hits->length = 0;
}

static inline void hits_add(struct hit_queue *hits, struct policy *policy, slot_t slot,
                            apply_hit_fn *apply)
{
    if (policy->tuning.hits_one_by_one) {
        apply(policy, slot);
        return;
    }
    prefetch(links_of(policy, slot));
    hits->slots[hits->length++] = slot;
    if (hits->length == HITS_PER_BATCH)
        hits_flush(hits, policy, apply);
}
