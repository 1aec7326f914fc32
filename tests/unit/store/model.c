#include "tests/unit/store/model.h"

#include <stdlib.h>
#include <string.h>

#include "store/core/internal.h"
#include "store/heap.h"
#include "store/operation.h"
#include "tests/unit/support/audit.h"
#include "tests/unit/support/byte_pattern.h"
#include "tests/unit/support/unit.h"

#define KEYS 12000 /* in the first database: enough to split segments */
#define KEYS_IN_OTHER_DBS 300
#define MAX_PUTS 6
#define OPERATION_KEYS 3

static const unsigned databases[MODEL_DATABASES] = {0, 1, STORE_DATABASES - 1};

struct model model;

static struct record records[MODEL_DATABASES][KEYS];
static struct block {
    char *data;
    const char *expected;
    size_t len;
} blocks[8];
static uint64_t lost, evicted_before;

static char noise[SOURCE_BYTES], scratch[MAX_VALUE];

const char *model_random_bytes(void)
{
    return (random_below(16) ? model.source : noise) + random_below(MAX_VALUE);
}

/* Covers small cells, entries of several pieces, sizes around a page boundary, and page chains. */
size_t model_random_size(void)
{
    size_t choice = random_below(200);

    if (choice < 150)
        return random_below(choice < 100 ? 40 : 1100);
    if (choice < 190)
        return random_below(17 * KIB);
    if (choice < 198)
        return (1 + random_below(3)) * 16 * KIB + 50 - random_below(150);
    return random_below(MAX_VALUE / 2);
}

struct store_attrs model_random_attrs(void)
{
    /* Either side of each point at which a deadline needs more bytes. */
    msec_t limits[] = {model.store->shards->deadline_base + UINT32_MAX, model.now + UINT32_MAX,
                       (msec_t)BIT(48) - 1, INT64_MAX - 1};
    msec_t far = limits[random_below(COUNT_OF(limits))] + (msec_t)random_below(2);
    msec_t deadlines[] = {
        NO_DEADLINE,        NO_DEADLINE,         model.now + (msec_t)random_below(300),
        model.now + 100000, MAX(far, model.now), model.now + (msec_t)random_below(100 * DAY)};
    uint32_t flags[] = {0, 0, 0, 0, 1, UINT8_MAX, UINT8_MAX + 1, UINT32_MAX};

    return (struct store_attrs){.deadline = deadlines[random_below(COUNT_OF(deadlines))],
                                .flags = flags[random_below(COUNT_OF(flags))],
                                .cas = random_below(8) ? 0 : random_bits()};
}

static size_t key_len(size_t id)
{
    if (id % 100 == 0)
        return id < 300 ? id / 100 * STORE_MAX_KEY / 2 : 200 + id / 50;
    return 8 + id % 20;
}

/* A key's name is the bytes of `noise` that start at offset `id`. */
struct store_key model_key(size_t id)
{
    return store_key(model.session, noise + id, key_len(id));
}

/* The keys of the current undoable operation, in every database, and where it goes if it fails. */
static size_t operation_ids[OPERATION_KEYS];
static jmp_buf operation_failed;

static void leave_if_failed(void)
{
    if (store_has_failed(model.session))
        longjmp(operation_failed, 1);
}

static size_t random_id(void)
{
    if (store_is_undoable(model.session))
        return operation_ids[random_below(OPERATION_KEYS)];
    return random_below(model.table == records[0] && random_below(2) ? KEYS : KEYS_IN_OTHER_DBS);
}

static void select_database(size_t number)
{
    model.table = records[number];
    store_select(model.session, databases[number]);
}

void record_forget(struct record *record)
{
    free(record->value);
    *record = (struct record){0};
}

void record_patch(struct record *record, size_t offset, const char *bytes, size_t len)
{
    size_t total = MAX(record->len, offset + len);

    record->value = realloc(record->value, total + 1);
    memset(record->value + record->len, 0, total - record->len);
    memcpy(record->value + offset, bytes, len);
    record->len = total;
}

static void remember(size_t id, const char *value, size_t len, struct store_attrs attrs)
{
    record_forget(&model.table[id]);
    record_patch(&model.table[id], 0, value, len);
    model.table[id].attrs = attrs;
}

static bool has_expired(const struct record *record)
{
    return record->attrs.deadline && record->attrs.deadline < model.now;
}

static void assert_matches(const struct store_item *item, const struct record *record)
{
    size_t offset = random_below(4) ? 0 : random_below(record->len + 1);

    assert_non_null(record->value);
    assert_false(has_expired(record));
    assert_int_equal(item->size, record->len);
    assert_int_equal(item->attrs.deadline, record->attrs.deadline);
    assert_int_equal(item->attrs.flags, record->attrs.flags);
    assert_int_equal(item->attrs.cas, record->attrs.cas);
    store_read(model.session, item, offset, item->size - offset, scratch);
    assert_true(memcmp(scratch, record->value + offset, item->size - offset) == 0);
}

bool model_check(size_t id)
{
    struct store_key key = model_key(id);
    struct record *record = &model.table[id];
    struct store_item item;

    if ((random_below(2) ? store_get : store_peek)(model.session, &key, &item)) {
        assert_matches(&item, record);
        return true;
    }
    if (record->value && !has_expired(record)) {
        assert_true(model.policy->scope == EVICT_ANY ||
                    (model.policy->scope == EVICT_EXPIRING && record->attrs.deadline));
        lost++;
    }
    record_forget(record);
    return false;
}

bool model_exists(size_t id)
{
    if (!has_expired(&model.table[id]))
        return model_check(id);
    record_forget(&model.table[id]);
    return false;
}

size_t model_lock_random_key(void)
{
    size_t id = random_id();

    store_want(model.session, model_key(id).hash);
    store_lock(model.session);
    return id;
}

bool model_succeeded(enum store_status status)
{
    assert_int_not_equal(status, STORE_MISSING);
    leave_if_failed();
    assert_true(status == STORE_OK || model.policy->scope != EVICT_ANY);
    return status == STORE_OK;
}

static void put(size_t id, size_t len, struct store_attrs attrs)
{
    struct store_key key = model_key(id);
    const char *value = model_random_bytes();
    bool held = model_exists(id);

    if (model_succeeded(store_put(model.session, &key, value, len, &attrs))) {
        remember(id, value, len, attrs);
        held = true;
    }
    assert_int_equal(model_check(id), held);
}

static void do_put(void)
{
    size_t id = model_lock_random_key(), len = model_random_size();

    put(id, len, model_random_attrs());
}

static void do_get(void)
{
    model_check(model_lock_random_key());
}

static void do_patch(void)
{
    size_t id = model_lock_random_key();
    struct store_key key = model_key(id);
    bool held = model_exists(id);
    size_t offset = random_below(2) ? MIN(model.table[id].len, MAX_VALUE / 2) : model_random_size();
    size_t len = model_random_size();
    const char *bytes = model_random_bytes();

    if (model_succeeded(store_patch(model.session, &key, offset, bytes, len))) {
        record_patch(&model.table[id], offset, bytes, len);
        model.table[id].attrs.cas = 0;
        held = true;
    }
    assert_int_equal(model_check(id), held);
}

static void do_set_attrs(void)
{
    size_t id = model_lock_random_key();
    struct store_key key = model_key(id);
    struct store_attrs attrs = model_random_attrs();
    bool held = model_exists(id);
    enum store_status status = store_set_attrs(model.session, &key, &attrs);

    if (!held)
        assert_int_equal(status, STORE_MISSING);
    else if (model_succeeded(status))
        model.table[id].attrs = attrs;
    assert_int_equal(model_check(id), held);
}

static void do_rename(void)
{
    size_t to = random_id();
    struct store_key to_key = model_key(to);

    store_want(model.session, to_key.hash);

    size_t from = model_lock_random_key();
    struct store_key from_key = model_key(from);

    if (from == to)
        return;
    model_exists(to);

    bool held = model_exists(from);
    enum store_status status = store_rename(model.session, &from_key, &to_key);

    if (!held) {
        assert_int_equal(status, STORE_MISSING);
    } else if (model_succeeded(status)) {
        remember(to, model.table[from].value, model.table[from].len, model.table[from].attrs);
        record_forget(&model.table[from]);
        held = false;
        assert_true(model_check(to));
    }
    assert_int_equal(model_check(from), held);
}

static void delete_key(size_t id)
{
    struct store_key key = model_key(id);
    bool held = model_exists(id), deleted = store_delete(model.session, &key);

    leave_if_failed();
    assert_int_equal(deleted, held);
    record_forget(&model.table[id]);
}

static void do_delete(void)
{
    delete_key(model_lock_random_key());
}

static void do_put_several(void)
{
    for (size_t count = 1 + random_below(MAX_PUTS); count--;)
        put(model_lock_random_key(), model_random_size(), (struct store_attrs){0});
}

static void run_operation_steps(void)
{
    static void (*const steps[])(void) = {do_put,       do_get,    do_patch, do_patch,
                                          do_set_attrs, do_rename, do_delete};

    for (size_t count = 1 + random_below(12); count--;) {
        select_database(random_below(3) ? 0 : random_below(MODEL_DATABASES));
        steps[random_below(COUNT_OF(steps))]();
    }
}

/* Keeps the operation's keys, and copies their records. */
static void begin_operation(struct record before[MODEL_DATABASES][OPERATION_KEYS])
{
    size_t first = random_below(KEYS_IN_OTHER_DBS - OPERATION_KEYS);

    lock_all(model.session);
    for (size_t i = 0; i < OPERATION_KEYS; i++) {
        operation_ids[i] = first + i;
        store_keep(model.session, model_key(first + i).hash);
        for (size_t db = 0; db < MODEL_DATABASES; db++) {
            select_database(db);
            before[db][i] = (struct record){0};
            if (model_check(first + i)) {
                record_patch(&before[db][i], 0, model.table[first + i].value,
                             model.table[first + i].len);
                before[db][i].attrs = model.table[first + i].attrs;
            }
        }
    }
    store_begin_undoable(model.session);
}

/* Several steps on a few keys, which are committed or undone. None of those keys may be evicted. */
static void do_operation(void)
{
    static struct record before[MODEL_DATABASES][OPERATION_KEYS];

    begin_operation(before);

    const uint64_t lost_before = lost;

    if (!setjmp(operation_failed))
        run_operation_steps();

    bool commits = !store_has_failed(model.session) && random_below(2);

    (commits ? store_commit : store_undo)(model.session);
    for (size_t db = 0; db < MODEL_DATABASES; db++) {
        select_database(db);
        for (size_t i = 0; i < OPERATION_KEYS; i++) {
            struct record *record = &model.table[operation_ids[i]];

            record_forget(commits ? &before[db][i] : record);
            *record = commits ? *record : before[db][i];
            model_check(operation_ids[i]);
        }
    }
    assert_int_equal(lost, lost_before);
}

static void do_heap(void)
{
    struct block *block = &blocks[random_below(COUNT_OF(blocks))];
    size_t len = 1 + model_random_size();

    if (random_below(2))
        store_unlock(model.session);
    if (!random_below(3)) {
        store_free(model.session, block->data);
        *block = (struct block){0};
    }

    char *data = store_realloc(model.session, block->data, len);

    if (!model_succeeded(data ? STORE_OK : STORE_NO_MEMORY))
        return;
    assert_int_equal((uintptr_t)data % 16, 0);
    assert_true(!block->len || memcmp(data, block->expected, MIN(len, block->len)) == 0);
    *block = (struct block){data, model_random_bytes(), len};
    memcpy(data, block->expected, len);
}

static void do_pass_time(void)
{
    store_set_time(model.session, model.now += (msec_t)random_below(4));
    store_unlock(model.session);
    if (!random_below(8)) {
        store_tick(model.session);
        store_maintain(model.session);
    }
}

static void (*const operations[])(void) = {
    do_put,    do_put,    do_put,         do_get,       do_patch, do_set_attrs,
    do_rename, do_delete, do_put_several, do_operation, do_heap,  do_pass_time,
};

static struct record *record_of(const struct store_item *item)
{
    size_t len = store_key_len(model.session, item);

    store_read_key(model.session, item, scratch);

    const char *found = memmem(noise, KEYS + len, scratch, MIN(len, 8));

    assert_non_null(found);
    assert_int_equal(len, key_len((size_t)(found - noise)));
    assert_true(memcmp(found, scratch, len) == 0);
    return &model.table[found - noise];
}

/* Finding a key's record is slow, so only some are compared. */
static bool visit(void *count, const struct store_item *item)
{
    if (++*(size_t *)count % 32 == 0) {
        struct record *record = record_of(item);

        assert_matches(item, record);
    }
    return true;
}

static void check_database(void)
{
    size_t visited = 0, held = 0;
    uint64_t cursor = 0;
    struct store_item item;

    do
        cursor = store_scan(model.session, cursor, 100, visit, &visited);
    while (cursor);
    assert_int_equal(store_random(model.session, &item), visited > 0);
    if (visited)
        assert_matches(&item, record_of(&item));
    for (size_t id = 0; id < KEYS; id++)
        held += model.table[id].value && model_check(id);
    assert_int_equal(visited, held);
    assert_in_range(store_count(model.session), held, KEYS); /* some may have expired unseen */
}

void model_check_everything(void)
{
    audit_store(model.session);
    for (size_t number = 0; number < MODEL_DATABASES; number++) {
        select_database(number);
        check_database();
    }

    uint64_t evicted = stats_of(model.session).counters.evicted_keys;

    assert_in_range(lost, 0, evicted - evicted_before);
    evicted_before = evicted;
    lost = 0;
}

void model_flush(size_t number)
{
    select_database(number);
    lock_all(model.session);
    store_flush(model.session);
    assert_int_equal(store_count(model.session), 0);
    for (size_t id = 0; id < KEYS; id++)
        record_forget(&model.table[id]);
}

void model_flush_all(void)
{
    for (size_t number = 0; number < MODEL_DATABASES; number++)
        model_flush(number);
}

void model_run_steps(size_t count)
{
    while (count--) {
        select_database(random_below(2) ? 0 : random_below(MODEL_DATABASES));
        operations[random_below(COUNT_OF(operations))]();
    }
}

void model_grow_index(void)
{
    select_database(0);
    lock_all(model.session);
    for (size_t id = 0; id < KEYS; id++)
        put(id, random_below(24), model_random_attrs());
}

void model_thin_index(void)
{
    select_database(0);
    lock_all(model.session);
    for (size_t id = 0; id < KEYS; id++) {
        if (id % 8)
            delete_key(id);
    }
    finish_maintenance(model.session);
}

void model_open(unsigned shards)
{
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (char)random_bits();
    model.source = noise;

    struct fixture fixture = fixture_open(HIGH_LIMIT, shards, model.policy);

    fixture.store->forecast.window_part = 8; /* so that `auto` has a window, with no forecast */
    model.store = fixture.store;
    model.session = fixture.session;
    lost = evicted_before = 0;
    store_set_time(model.session, model.now = 1000);
}

void model_close(void)
{
    model_flush_all();
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        store_free(model.session, blocks[i].data);
        blocks[i] = (struct block){0};
    }
    finish_maintenance(model.session);
    finish_maintenance(model.session); /* freed regions are cached for two ticks */
    assert_int_equal(stats_of(model.session).entry_bytes, 0);
    assert_int_equal(stats_of(model.session).heap_bytes, 0);
    fixture_close(&(struct fixture){model.store, model.session});
}

bool model_flush_matching(size_t number, unsigned char mask)
{
    struct byte_pattern pattern = {mask, (unsigned char)random_bits() & mask};

    select_database(number);
    lock_all(model.session);
    if (flush_by_byte(model.session, pattern) != STORE_OK)
        return false;
    for (size_t id = 0; id < KEYS; id++) {
        if (byte_pattern_matches(&pattern, noise + id, key_len(id)))
            record_forget(&model.table[id]);
    }
    return true;
}
