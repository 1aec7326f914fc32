#include "tests/unit/support/fixture.h"

#include <string.h>

#include "tests/unit/support/audit.h"
#include "tests/unit/support/unit.h"

const struct store_policy *policy_named(const char *name)
{
    const struct store_policy *policy = store_policies;

    while (strcmp(policy->name, name) != 0)
        policy++;
    return policy;
}

struct fixture fixture_open(size_t limit, unsigned shards, const struct store_policy *policy)
{
    struct store_options options = {
        .limit = limit, .shards = shards, .seed = random_bits(), .policy = policy};
    struct fixture fixture = {.store = store_open(&options)};

    assert_non_null(fixture.store);
    fixture.session = store_session_open(fixture.store);
    assert_non_null(fixture.session);
    return fixture;
}

void fixture_close(struct fixture *fixture)
{
    audit_store(fixture->session);
    store_session_close(fixture->session);
    store_close(fixture->store);
}

void lock_all(struct store_session *session)
{
    store_lock_all(session);
}

struct store_stats stats_of(struct store_session *session)
{
    struct store_stats stats;

    lock_all(session);
    store_stats(session, &stats);
    return stats;
}

void finish_maintenance(struct store_session *session)
{
    store_unlock(session);
    store_tick(session);
    while (store_maintain(session))
        continue;
    lock_all(session);
}
