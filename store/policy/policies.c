/* Every name that maxmemory-policy takes. */
#include "store/policy/policy.h"
#include "store/store.h"

#define AS_ROW(name, type) {name, &(type), EVICT_ANY, .is_alias = false},

const struct store_policy store_policies[] = {
    POLICIES(AS_ROW)
    /* Redis's names. */
    {"allkeys-lru", &policy_plrum, EVICT_ANY, .is_alias = true},
    {"allkeys-lfu", &policy_s3_clock, EVICT_ANY, .is_alias = true},
    {"volatile-lru", &policy_plrum, EVICT_EXPIRING, .is_alias = true},
    {"noeviction", &policy_plrum, EVICT_NONE, .is_alias = true},
    {0},
};
