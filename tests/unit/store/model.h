/* Runs random operations on a store, and compares it with an array that holds each key's value.
 *
 * The model cannot predict evictions. It allows a key to be missing, and checks that the store has
 * counted at least that many evictions. */
#pragma once

#include "store/util/macros.h"
#include "tests/unit/support/fixture.h"

#define MODEL_DATABASES 3
#define MAX_VALUE (400 * KIB)
#define SOURCE_BYTES (2 * MAX_VALUE)
#define HIGH_LIMIT (6 * MIB) /* the store opens with this */
#define STEPS_PER_ROUND 3000
#define DAY ((msec_t)24 * 3600 * 1000)

struct record {
    char *value; /* NULL if the key is absent */
    size_t len;
    struct store_attrs attrs;
};

extern struct model {
    struct store *store;
    struct store_session *session;
    const struct store_policy *policy; /* set it before model_open() */
    struct record *table;              /* of the selected database, by the keys' ids */
    msec_t now;
    const char *source; /* SOURCE_BYTES that most values are taken from; noise at first */
} model;

void model_open(unsigned shards);

/* Flushes everything, and checks that no memory is left in use. */
void model_close(void);

void model_run_steps(size_t count);

/* Write, or delete, enough keys of the first database to split or merge its segments. */
void model_grow_index(void);
void model_thin_index(void);

/* `number` is below MODEL_DATABASES. A pattern is a random value of the key's first byte under
 * `mask`; the result is false if the store refuses it. */
void model_flush(size_t number);
void model_flush_all(void);
bool model_flush_matching(size_t number, unsigned char mask);

/* Audits the store, and compares every key. */
void model_check_everything(void);

/* For a test's own operations. */

/* Returns the key's id. */
size_t model_lock_random_key(void);
struct store_key model_key(size_t id);

const char *model_random_bytes(void);
size_t model_random_size(void);
struct store_attrs model_random_attrs(void);

/* Brings the model up to date for a key whose shard is locked. True if the key exists. */
bool model_check(size_t id);

/* Like model_check(), but leaves an expired entry in the store for the next operation to find. */
bool model_exists(size_t id);

/* True for STORE_OK. Fails the test unless the policy explains any other status. */
bool model_succeeded(enum store_status status);

void record_patch(struct record *record, size_t offset, const char *bytes, size_t len);
void record_forget(struct record *record);
