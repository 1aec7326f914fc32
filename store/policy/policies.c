/* Every name that maxmemory-policy takes. */
#include <string.h>

#include "store/policy/policy.h"
#include "store/store.h"

const struct store_policy store_policies[] = {
    {"plrum", &policy_plrum, EVICT_ANY},
    {"bplru", &policy_bplru, EVICT_ANY},
    {"clock", &policy_clock, EVICT_ANY},
    {"planar", &policy_planar, EVICT_ANY},
    {"lru", &policy_lru, EVICT_ANY},
    {"lirs", &policy_lirs, EVICT_ANY},
    {"clock-pro", &policy_clock_pro, EVICT_ANY},
    {"s3-clock", &policy_s3_clock, EVICT_ANY},
    {"allkeys-lru", &policy_plrum, EVICT_ANY},
    {"allkeys-lfu", &policy_s3_clock, EVICT_ANY},
    {"volatile-lru", &policy_plrum, EVICT_EXPIRING},
    {"noeviction", &policy_plrum, EVICT_NONE},
    {0},
};

bool store_policy_is_alias(const struct store_policy *policy)
{
    return strcmp(policy->name, policy->type->name) != 0;
}
