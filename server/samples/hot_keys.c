#include "server/samples/hot_keys.h"

#define MIN_REQUESTS 0.5F

static size_t first_slot(uint64_t hash)
{
    return hash % HOT_SETS * HOT_WAYS;
}

void hot_keys_add(struct hot_keys *hot, unsigned db, const struct store_key *key, float weight,
                  uint32_t random)
{
    struct hot_key *set = &hot->slots[first_slot(key->hash)], *lowest = set;

    hot->requests += weight;
    for (struct hot_key *slot = set; slot < set + HOT_WAYS; slot++) {
        if (key_name_is(&slot->name, db, key->hash)) {
            slot->requests += weight;
            slot->rank += weight;
            slot->is_repeated = true;
            return;
        }
        if (slot->rank < lowest->rank)
            lowest = slot;
    }
    if ((float)random / (float)UINT32_MAX * (lowest->rank + weight) > weight)
        return;
    *lowest = (struct hot_key){.requests = weight, .rank = lowest->rank + weight};
    key_name_set(&lowest->name, db, key);
}

void hot_keys_decay(struct hot_keys *hot, float factor)
{
    hot->requests = hot->requests < MIN_REQUESTS ? 0 : hot->requests * factor;
    for (struct hot_key *slot = hot->slots; slot < hot->slots + COUNT_OF(hot->slots); slot++) {
        slot->requests *= factor;
        slot->rank *= factor;
        if (slot->requests < MIN_REQUESTS)
            *slot = (struct hot_key){0};
    }
}

float hot_keys_requests(const struct hot_keys *hot, unsigned db, uint64_t hash)
{
    const struct hot_key *set = &hot->slots[first_slot(hash)];

    for (const struct hot_key *slot = set; slot < set + HOT_WAYS; slot++) {
        if (slot->is_repeated && key_name_is(&slot->name, db, hash))
            return slot->requests;
    }
    return 0;
}

void hot_keys_list(const struct hot_keys *hot, struct hot_list *list)
{
    bool is_listed[COUNT_OF(hot->slots)] = {0};
    double listed_requests = 0;

    for (list->count = 0; list->count < MAX_TOP_KEYS; list->count++) {
        const struct hot_key *best = NULL;

        for (size_t i = 0; i < COUNT_OF(hot->slots); i++) {
            const struct hot_key *slot = &hot->slots[i];

            if (slot->is_repeated && !is_listed[i] && (!best || slot->requests > best->requests))
                best = slot;
        }
        if (!best)
            break;
        is_listed[best - hot->slots] = true;
        list->keys[list->count] = *best;
        listed_requests += best->requests;
    }
    /* Rounding must not take a share above 1. */
    list->requests = MAX(hot->requests, listed_requests);
}
