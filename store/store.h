/* The store: a sharded hashmap inside a fixed amount of memory. Bytes in, bytes out; it is told
 * the time. This header opens, tunes and measures one. Keys are reached through keys.h. */
#pragma once

#include <stdbool.h>

#include "store/types.h"

struct store;
struct store_session;

/* A name that an operator can give as the eviction policy. */
struct store_policy {
    const char *name;
    const struct policy_type *type;
    enum store_scope scope;
    bool is_alias; /* it runs the algorithm of another */
};

/* Ends with a NULL name. The first is the default. */
extern const struct store_policy store_policies[];

struct store_options {
    size_t limit; /* resident bytes, for the store and everything allocated through heap.h */
    unsigned shards;
    uint64_t seed;
    const struct store_policy *policy;
    bool forecast;  /* see store_forecast() */
    size_t outside; /* memory beyond `limit` that the forecast's sizes include: the program */
};

/* The part of the limit that a store uses even when empty. */
size_t store_min_limit(unsigned shards);

/* Returns NULL and sets errno on failure. */
struct store *store_open(const struct store_options *options);
void store_close(struct store *store);

/* A session is one thread's access to the store: its locks, its clock and its database. */
struct store_session *store_session_open(struct store *store);
void store_session_close(struct store_session *session);
void store_set_time(struct store_session *session, msec_t now);
void store_select(struct store_session *session, unsigned db);

/* A lower limit is reached step by step, by store_maintain(). Fails with ERANGE if the limit is
 * beyond the address space that was reserved at the start, or too low for the store's own tables;
 * and with ENOMEM if the kernel will not commit the memory. */
bool store_set_limit(struct store *store, size_t limit);

void store_use_huge_pages(struct store *store, bool wanted);

/* Takes time in proportion to the keys held. Needs every shard locked. */
bool store_set_policy(struct store_session *session, const struct store_policy *policy);

/* Before any other thread uses the store. It outlasts changes of policy. */
void store_tune(struct store *store, struct store_tuning tuning);

/* Evicts one key from the locked shard in which `hash` belongs, though memory is not short. */
bool store_evict(struct store_session *session, uint64_t hash);

/* Background work, for one thread to do with no shard locked. Call store_tick() about ten times a
 * second, and after it store_maintain() until that returns false. Each call does very little:
 * it collects garbage, shrinks the index, closes holes, or returns memory to the kernel. */
void store_tick(struct store_session *session);
bool store_maintain(struct store_session *session);

struct store_db_stats {
    uint64_t keys, expiring;
    msec_t mean_ttl;
};

struct store_stats {
    struct store_counters counters;
    struct store_db_stats dbs[STORE_DATABASES];

    size_t entry_bytes; /* keys and values, with their headers and the holes between them */
    size_t hole_bytes;  /* the holes alone */
    size_t index_bytes; /* with the state of the policy, and the store's fixed tables */
    size_t heap_bytes;
};

/* These need every shard locked. */
void store_stats(struct store_session *session, struct store_stats *stats);
void store_reset_counters(struct store_session *session);
