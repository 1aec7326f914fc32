#include "tests/integration/compare/matchers.h"

#include <stdlib.h>

bool same_type(struct bytes ours, struct bytes theirs)
{
    return ours.data[0] == theirs.data[0];
}

/* The sum of each line's FNV-1a hash. */
static uint64_t unordered_digest(struct bytes reply)
{
    const uint64_t basis = 0xcbf29ce484222325, prime = 0x100000001b3;
    uint64_t sum = 0, hash = basis;

    for (size_t i = 0; i < reply.size; i++) {
        hash = (hash ^ (unsigned char)reply.data[i]) * prime;
        if (reply.data[i] == '\n') {
            sum += hash;
            hash = basis;
        }
    }
    return sum;
}

bool in_any_order(struct bytes ours, struct bytes theirs)
{
    return unordered_digest(ours) == unordered_digest(theirs);
}

bool same_sample(struct bytes ours, struct bytes theirs)
{
    return ours.data[0] == '$' || in_any_order(ours, theirs);
}

/* Negative numbers are not times: they say that there is no key, or no deadline. */
static bool close_in(int per_second, struct bytes ours, struct bytes theirs)
{
    long long a = strtoll(ours.data + 1, NULL, 10), b = strtoll(theirs.data + 1, NULL, 10);

    return a >= 0 && b >= 0 && llabs(a - b) <= TEST_TIMEOUT_SECONDS * per_second;
}

bool close_in_seconds(struct bytes ours, struct bytes theirs)
{
    return close_in(1, ours, theirs);
}

bool close_in_milliseconds(struct bytes ours, struct bytes theirs)
{
    return close_in(1000, ours, theirs);
}
