/* The input is a series of operations on a few strings, in a store that compresses and has room
 * for them all. Each string must always equal its copy here. */
#include <string.h>

#include "store/compression.h"
#include "store/heap.h"
#include "store/util/bits.h"
#include "tests/fuzz/support/fuzz.h"
#include "tests/unit/support/audit.h"
#include "tests/unit/support/compressible.h"

#define LIMIT (64 * MIB)
#define KEYS 16
#define MAX_LEN (140 * KIB)
#define MAX_OPERATIONS 64
#define DAY ((msec_t)24 * 3600 * 1000)

struct operation {
    uint8_t code, key, scale, amount;
};

static struct copy {
    bool exists;
    size_t len;
    msec_t deadline;
    char bytes[MAX_LEN];
} copies[KEYS];

static struct store_session *session;
static msec_t now;
static unsigned topic;
static char scratch[MAX_LEN];

static struct store_key key_of(size_t number)
{
    static const char name[KEYS * 20];

    return store_key(session, name, number * 20);
}

/* Sizes of every magnitude, and those on either side of a page or a block. */
static size_t size_of(struct operation operation)
{
    if (operation.scale & 0x80)
        return (1 + operation.scale % 4U) * 16 * KIB + operation.amount - 200;
    return (size_t)operation.amount << operation.scale % 9;
}

static void check(size_t number)
{
    struct copy *copy = &copies[number];
    struct store_key key = key_of(number);
    struct store_item item;

    copy->exists &= !copy->deadline || copy->deadline >= now;
    INVARIANT(store_get(session, &key, &item) == copy->exists);
    if (!copy->exists) {
        copy->len = copy->deadline = 0;
        return;
    }
    INVARIANT(item.size == copy->len && item.attrs.deadline == copy->deadline);
    store_read(session, &item, 0, item.size, scratch);
    INVARIANT(memcmp(scratch, copy->bytes, copy->len) == 0);
}

static void put(struct copy *copy, const struct store_key *key, struct operation operation)
{
    size_t len = size_of(operation);

    compressible_fill(scratch, len, topic, operation.code);
    if (store_put(session, key, scratch, len, &(struct store_attrs){0}) != STORE_OK)
        return;
    copy->exists = true;
    copy->deadline = NO_DEADLINE;
    memcpy(copy->bytes, scratch, copy->len = len);
}

/* Writes noise, so that some blocks of a value do not shrink. */
static void patch(struct copy *copy, const struct store_key *key, struct operation operation)
{
    size_t len = size_of(operation),
           offset = MIN(copy->len * (operation.key >> 6) / 3, MAX_LEN - len);
    uint64_t state = operation.code;

    for (size_t at = 0; at < len; at++)
        scratch[at] = (char)next_random(&state);
    if (store_patch(session, key, offset, scratch, len) != STORE_OK)
        return;
    memcpy(copy->bytes + offset, scratch, len);
    copy->len = MAX(copy->len, offset + len);
    copy->exists = true;
}

static void expire(struct copy *copy, const struct store_key *key, struct operation operation)
{
    struct store_attrs attrs = {.deadline = now + operation.amount * DAY};

    if (store_set_attrs(session, key, &attrs) == STORE_OK)
        copy->deadline = attrs.deadline;
}

static void rename_key(struct copy *copy, const struct store_key *key, struct operation operation)
{
    struct copy *target = &copies[operation.amount % KEYS];
    struct store_key to = key_of(operation.amount % KEYS);

    if (target == copy || store_rename(session, key, &to) != STORE_OK)
        return;
    *target = *copy;
    copy->exists = false;
}

static void flush(void)
{
    store_flush(session);
    for (size_t number = 0; number < KEYS; number++)
        copies[number].exists = false;
}

/* Writes enough of a new topic for a training. */
static void change_topic(struct copy *copy, const struct store_key *key)
{
    topic++;
    for (uint8_t seed = 0; seed < 48; seed++) {
        store_lock_all(session);
        put(copy, key, (struct operation){seed, .scale = 6, .amount = 128});
        store_unlock(session);
        store_compress(session);
    }
}

static void pass_time(msec_t msec)
{
    store_set_time(session, now += msec);
    store_unlock(session);
    store_tick(session);
    store_maintain(session);
}

static void run(struct store *store, struct operation operation)
{
    enum { PUT, PATCH, EXPIRE, RENAME, DELETE, READ_OFTEN, RETRAIN, WAIT, COMPRESS, SWITCH, CODES };
    size_t number = operation.key % KEYS;
    struct copy *copy = &copies[number];
    struct store_key key = key_of(number);

    store_lock_all(session);
    check(number);
    switch (operation.code % CODES) {
    case PUT:
        put(copy, &key, operation);
        break;
    case PATCH:
        patch(copy, &key, operation);
        break;
    case EXPIRE:
        expire(copy, &key, operation);
        break;
    case RENAME:
        rename_key(copy, &key, operation);
        break;
    case DELETE:
        INVARIANT(store_delete(session, &key) == copy->exists);
        copy->exists = false;
        if (!operation.amount)
            flush();
        break;
    case READ_OFTEN:
        for (int reads = 0; reads < 8; reads++)
            check(number);
        break;
    case RETRAIN:
        change_topic(copy, &key);
        break;
    case WAIT:
        pass_time((msec_t)operation.amount << operation.scale % 26);
        break;
    case COMPRESS:
        store_unlock(session);
        store_compress(session);
        break;
    default:
        store_set_compression(store, operation.amount % 4);
    }
}

void fuzz(struct slice input)
{
    struct store *store =
        store_open(&(struct store_options){.limit = LIMIT, .shards = 2, .policy = store_policies});
    struct fixture fixture = {store, session = store_session_open(store)};
    void *ballast = press_for_memory(&fixture, LIMIT);
    const struct operation *operations = (const struct operation *)input.data;

    topic = 0;
    store_set_time(session, now = 1000);
    store_lock_all(session);
    flush();
    for (size_t i = 0; i < MIN(input.len / sizeof *operations, MAX_OPERATIONS); i++)
        run(store, operations[i]);
    audit_store(session);
    for (size_t number = 0; number < KEYS; number++)
        check(number);
    store_free(session, ballast);
    store_session_close(session);
    store_close(store);
}
