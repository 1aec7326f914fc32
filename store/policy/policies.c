/* Every name that maxmemory-policy takes. */
#include "store/policy/policy.h"
#include "store/store.h"

const struct store_policy store_policies[] = {
    {"plrum", &policy_plrum, EVICT_ANY},
    {"allkeys-lru", &policy_plrum, EVICT_ANY},
    {"volatile-lru", &policy_plrum, EVICT_EXPIRING},
    {"noeviction", &policy_plrum, EVICT_NONE},
    {0},
};
