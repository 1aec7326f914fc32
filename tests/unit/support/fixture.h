/* A store with one session, for tests that need no more. */
#pragma once

#include "store/keys.h"
#include "store/store.h"

struct fixture {
    struct store *store;
    struct store_session *session;
};

const struct store_policy *policy_named(const char *name);

struct fixture fixture_open(size_t limit, unsigned shards, const struct store_policy *policy);
/* Audits the store first. */
void fixture_close(struct fixture *fixture);

/* These leave every shard locked. */
void lock_all(struct store_session *session);
struct store_stats stats_of(struct store_session *session);
void finish_maintenance(struct store_session *session);
