/* The most requested keys, in a fixed table.
 *
 * A key's hash selects a set of slots. A key that is not there replaces the set's lowest rank and
 * inherits it, as in Space-Saving, but only with a chance of its weight over that rank. So a long
 * tail of keys that are seen once seldom displaces a key that is seen often. */
#pragma once

#include "server/samples/key_name.h"

#define HOT_SETS 16
#define HOT_WAYS 8

struct hot_key {
    struct key_name name;
    float requests;   /* since it got its slot, decayed */
    float rank;       /* the same, plus what it inherited; 0 in a free slot */
    bool is_repeated; /* sampled more than once; only such keys are reported */
};

/* All zeros is an empty table. */
struct hot_keys {
    struct hot_key slots[HOT_SETS * HOT_WAYS];
    double requests; /* for all keys, decayed */
};

struct hot_list {
    struct hot_key keys[MAX_TOP_KEYS]; /* hottest first */
    size_t count;
    double requests; /* for all keys */
};

void hot_keys_add(struct hot_keys *hot, unsigned db, const struct store_key *key, float weight,
                  uint32_t random);
/* Multiplies every count by `factor`, and forgets the keys that have cooled off. */
void hot_keys_decay(struct hot_keys *hot, float factor);

/* Returns 0 for a key that is not known to be hot. */
float hot_keys_requests(const struct hot_keys *hot, unsigned db, uint64_t hash);
void hot_keys_list(const struct hot_keys *hot, struct hot_list *list);
