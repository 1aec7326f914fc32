/* Runs random operations on the store, and compares it with an array that holds each key's value.
 *
 * The model cannot predict evictions. It allows a key to be missing, and checks that the store has
 * counted at least that many evictions. */
#include <stdlib.h>
#include <string.h>

#include "store/compression.h"
#include "store/core/internal.h"
#include "store/heap.h"
#include "store/shard/policy_change.h"
#include "store/store.h"
#include "tests/unit/support/audit.h"
#include "tests/unit/support/byte_pattern.h"
#include "tests/unit/support/compressible.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

#define KEYS 12000 /* in the first database: enough to split segments */
#define KEYS_IN_OTHER_DBS 300
#define MAX_VALUE (400 * KIB)
#define LOW_LIMIT (3 * MIB)
#define HIGH_LIMIT (6 * MIB)
#define STEPS_PER_ROUND 3000
#define MAX_PAIRS 6
#define TOPICS 6
#define DAY ((msec_t)24 * 3600 * 1000)

static const unsigned databases[] = {0, 1, STORE_DATABASES - 1};

struct record {
    char *value; /* NULL if the key is absent */
    size_t len;
    struct store_attrs attrs;
};

static struct fixture fixture;
static struct store_session *session;
static const struct store_policy *policy;
static struct record records[COUNT_OF(databases)][KEYS], *table;
static struct block {
    char *data;
    const char *expected;
    size_t len;
} blocks[8];
static msec_t now;
static uint64_t lost, evicted_before;

static char noise[2 * MAX_VALUE], scratch[MAX_VALUE];
static const char *source; /* of most values: `noise`, or as many bytes that compress */

static const char *random_bytes(void)
{
    return (random_below(16) ? source : noise) + random_below(MAX_VALUE);
}

/* Covers small cells, entries of several pieces, sizes around a page boundary, and page chains. */
static size_t random_size(void)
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

static struct store_attrs random_attrs(void)
{
    /* Either side of each point at which a deadline needs more bytes. */
    msec_t limits[] = {fixture.store->shards->deadline_base + UINT32_MAX, now + UINT32_MAX,
                       (msec_t)BIT(48) - 1, INT64_MAX - 1};
    msec_t far = limits[random_below(COUNT_OF(limits))] + (msec_t)random_below(2);
    msec_t deadlines[] = {NO_DEADLINE,  NO_DEADLINE,   now + (msec_t)random_below(300),
                          now + 100000, MAX(far, now), now + (msec_t)random_below(100 * DAY)};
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
static struct store_key key_of(size_t id)
{
    return store_key(session, noise + id, key_len(id));
}

static size_t random_id(void)
{
    return random_below(table == records[0] && random_below(2) ? KEYS : KEYS_IN_OTHER_DBS);
}

static void select_database(size_t number)
{
    table = records[number];
    store_select(session, databases[number]);
}

static void forget(struct record *record)
{
    free(record->value);
    *record = (struct record){0};
}

static void remember_patch(struct record *record, size_t offset, const char *bytes, size_t len)
{
    size_t total = MAX(record->len, offset + len);

    record->value = realloc(record->value, total + 1);
    memset(record->value + record->len, 0, total - record->len);
    memcpy(record->value + offset, bytes, len);
    record->len = total;
}

static void remember(size_t id, const char *value, size_t len, struct store_attrs attrs)
{
    forget(&table[id]);
    remember_patch(&table[id], 0, value, len);
    table[id].attrs = attrs;
}

static bool has_expired(const struct record *record)
{
    return record->attrs.deadline && record->attrs.deadline < now;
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
    store_read(session, item, offset, item->size - offset, scratch);
    assert_true(memcmp(scratch, record->value + offset, item->size - offset) == 0);
}

/* Brings the model up to date for a key whose shard is locked. True if the key exists. */
static bool check(size_t id)
{
    struct store_key key = key_of(id);
    struct record *record = &table[id];
    struct store_item item;

    if ((random_below(2) ? store_get : store_peek)(session, &key, &item)) {
        assert_matches(&item, record);
        return true;
    }
    if (record->value && !has_expired(record)) {
        assert_true(policy->scope == EVICT_ANY ||
                    (policy->scope == EVICT_EXPIRING && record->attrs.deadline));
        lost++;
    }
    forget(record);
    return false;
}

/* Like check(), but leaves an expired entry in the store for the next operation to find. */
static bool exists(size_t id)
{
    if (!has_expired(&table[id]))
        return check(id);
    forget(&table[id]);
    return false;
}

static size_t lock_random_key(void)
{
    size_t id = random_id();

    store_want(session, key_of(id).hash);
    store_lock(session);
    return id;
}

static bool succeeded(enum store_status status)
{
    assert_int_not_equal(status, STORE_MISSING);
    assert_true(status == STORE_OK || policy->scope != EVICT_ANY);
    return status == STORE_OK;
}

static void put(size_t id, size_t len, struct store_attrs attrs)
{
    struct store_key key = key_of(id);
    const char *value = random_bytes();
    bool held = exists(id);

    if (succeeded(store_put(session, &key, value, len, &attrs))) {
        remember(id, value, len, attrs);
        held = true;
    }
    assert_int_equal(check(id), held);
}

static void do_put(void)
{
    size_t id = lock_random_key(), len = random_size();

    put(id, len, random_attrs());
}

static void do_get(void)
{
    check(lock_random_key());
}

static void do_patch(void)
{
    size_t id = lock_random_key();
    struct store_key key = key_of(id);
    bool held = exists(id);
    size_t offset = random_below(2) ? MIN(table[id].len, MAX_VALUE / 2) : random_size();
    size_t len = random_size();
    const char *bytes = random_bytes();

    if (succeeded(store_patch(session, &key, offset, bytes, len))) {
        remember_patch(&table[id], offset, bytes, len);
        table[id].attrs.cas = 0;
        held = true;
    }
    assert_int_equal(check(id), held);
}

static void do_set_attrs(void)
{
    size_t id = lock_random_key();
    struct store_key key = key_of(id);
    struct store_attrs attrs = random_attrs();
    bool held = exists(id);
    enum store_status status = store_set_attrs(session, &key, &attrs);

    if (!held)
        assert_int_equal(status, STORE_MISSING);
    else if (succeeded(status))
        table[id].attrs = attrs;
    assert_int_equal(check(id), held);
}

static void do_rename(void)
{
    size_t to = random_id();
    struct store_key to_key = key_of(to);

    store_want(session, to_key.hash);

    size_t from = lock_random_key();
    struct store_key from_key = key_of(from);

    if (from == to)
        return;
    exists(to);

    bool held = exists(from);
    enum store_status status = store_rename(session, &from_key, &to_key);

    if (!held) {
        assert_int_equal(status, STORE_MISSING);
    } else if (succeeded(status)) {
        remember(to, table[from].value, table[from].len, table[from].attrs);
        forget(&table[from]);
        held = false;
        assert_true(check(to));
    }
    assert_int_equal(check(from), held);
}

static void delete_key(size_t id)
{
    struct store_key key = key_of(id);
    bool held = exists(id);

    assert_int_equal(store_delete(session, &key), held);
    forget(&table[id]);
}

static void do_delete(void)
{
    delete_key(lock_random_key());
}

static struct store_pair pair_at(const void *pairs, size_t number)
{
    return ((const struct store_pair *)pairs)[number];
}

static void do_put_all(void)
{
    struct store_pair pairs[MAX_PAIRS];
    size_t ids[MAX_PAIRS], count = 1 + random_below(MAX_PAIRS);

    for (size_t i = 0; i < count; i++) {
        ids[i] = random_id();
        pairs[i] = (struct store_pair){key_of(ids[i]), random_bytes(), random_size(), NO_DEADLINE};
        store_want(session, pairs[i].key.hash);
    }
    store_lock(session);

    bool written = succeeded(store_put_all(session, count, pair_at, pairs));

    for (size_t i = 0; written && i < count; i++)
        remember(ids[i], pairs[i].value, pairs[i].len, (struct store_attrs){0});
    for (size_t i = 0; i < count; i++)
        assert_true(check(ids[i]) || !written);
}

static void do_heap(void)
{
    struct block *block = &blocks[random_below(COUNT_OF(blocks))];
    size_t len = 1 + random_size();

    if (random_below(2))
        store_unlock(session);
    if (!random_below(3)) {
        store_free(session, block->data);
        *block = (struct block){0};
    }

    char *data = store_realloc(session, block->data, len);

    if (!succeeded(data ? STORE_OK : STORE_NO_MEMORY))
        return;
    assert_int_equal((uintptr_t)data % 16, 0);
    assert_true(!block->len || memcmp(data, block->expected, MIN(len, block->len)) == 0);
    *block = (struct block){data, random_bytes(), len};
    memcpy(data, block->expected, len);
}

static void do_pass_time(void)
{
    store_set_time(session, now += (msec_t)random_below(4));
    store_unlock(session);
    if (!random_below(8)) {
        store_tick(session);
        store_maintain(session);
    }
}

static void (*const operations[])(void) = {
    do_put,    do_put,    do_put,     do_get,  do_patch,     do_set_attrs,
    do_rename, do_delete, do_put_all, do_heap, do_pass_time,
};

static struct record *record_of(const struct store_item *item)
{
    size_t len = store_key_len(session, item);

    store_read_key(session, item, scratch);

    const char *found = memmem(noise, KEYS + len, scratch, MIN(len, 8));

    assert_non_null(found);
    assert_int_equal(len, key_len((size_t)(found - noise)));
    assert_true(memcmp(found, scratch, len) == 0);
    return &table[found - noise];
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
        cursor = store_scan(session, cursor, 100, visit, &visited);
    while (cursor);
    assert_int_equal(store_random(session, &item), visited > 0);
    if (visited)
        assert_matches(&item, record_of(&item));
    for (size_t id = 0; id < KEYS; id++)
        held += table[id].value && check(id);
    assert_int_equal(visited, held);
    assert_in_range(store_count(session), held, KEYS); /* some may have expired unseen */
}

static void check_everything(void)
{
    audit_store(session);
    for (size_t number = 0; number < COUNT_OF(databases); number++) {
        select_database(number);
        check_database();
    }

    uint64_t evicted = stats_of(session).counters.evicted_keys;

    assert_in_range(lost, 0, evicted - evicted_before);
    evicted_before = evicted;
    lost = 0;
}

static void flush(size_t number)
{
    select_database(number);
    lock_all(session);
    store_flush(session);
    assert_int_equal(store_count(session), 0);
    for (size_t id = 0; id < KEYS; id++)
        forget(&table[id]);
}

static void run_steps(size_t count)
{
    while (count--) {
        select_database(random_below(2) ? 0 : random_below(COUNT_OF(databases)));
        operations[random_below(COUNT_OF(operations))]();
    }
}

static void run_round(void)
{
    run_steps(STEPS_PER_ROUND);
    check_everything();
}

static void grow_index(void)
{
    select_database(0);
    lock_all(session);
    for (size_t id = 0; id < KEYS; id++)
        put(id, random_below(24), random_attrs());
}

static void thin_index(void)
{
    select_database(0);
    lock_all(session);
    for (size_t id = 0; id < KEYS; id++) {
        if (id % 8)
            delete_key(id);
    }
    finish_maintenance(session);
}

static void open_model(unsigned shards)
{
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (char)random_bits();
    source = noise;
    fixture = fixture_open(HIGH_LIMIT, shards, policy);
    session = fixture.session;
    lost = evicted_before = 0;
    store_set_time(session, now = 1000);
}

static void close_model(void)
{
    for (size_t number = 0; number < COUNT_OF(databases); number++)
        flush(number);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        store_free(session, blocks[i].data);
        blocks[i] = (struct block){0};
    }
    finish_maintenance(session);
    finish_maintenance(session); /* freed regions are cached for two ticks */
    assert_int_equal(stats_of(session).entry_bytes, 0);
    assert_int_equal(stats_of(session).heap_bytes, 0);
    fixture_close(&fixture);
}

static void run_model(unsigned shards)
{
    open_model(shards);
    grow_index();
    run_round();
    thin_index();
    assert_true(store_set_limit(fixture.store, LOW_LIMIT));
    run_round();
    grow_index();
    flush(0); /* the next round runs while the flushed keys are being freed */
    assert_true(store_set_limit(fixture.store, HIGH_LIMIT));
    run_round();
    assert_int_equal(evicted_before > 0, policy->scope != EVICT_NONE);
    close_model();
}

static void run_every_policy(unsigned shards)
{
    for (policy = store_policies; policy->name; policy++) {
        if (policy->is_alias && policy->scope == EVICT_ANY && policy->type != &policy_random)
            continue;
        print_message("%s\n", policy->name);
        run_model(shards);
    }
}

TEST(one_shard_follows_the_model)
{
    run_every_policy(1);
}

TEST(several_shards_follow_the_model)
{
    run_every_policy(3);
}

/* Returns false if the store refuses. */
static bool flush_matching(size_t number, unsigned char mask)
{
    struct byte_pattern pattern = {mask, (unsigned char)random_bits() & mask};

    select_database(number);
    lock_all(session);
    if (flush_by_byte(session, pattern) != STORE_OK)
        return false;
    for (size_t id = 0; id < KEYS; id++) {
        if (byte_pattern_matches(&pattern, noise + id, key_len(id)))
            forget(&table[id]);
    }
    return true;
}

/* Adds patterns, each at another point of the sweep of the last. */
static void run_with_patterns(void)
{
    for (size_t i = 0; i < 40; i++) {
        flush_matching(random_below(2) ? 0 : random_below(COUNT_OF(databases)),
                       (unsigned char)(random_bits() | 0x11));
        run_steps(50);
        store_unlock(session);
        store_tick(session);
        for (size_t slices = random_below(8); slices; slices--)
            store_maintain(session);
    }
    check_everything();
}

TEST(patterns_follow_the_model_while_segments_split_and_merge)
{
    for (policy = store_policies; policy->name; policy++) {
        if (policy != store_policies && policy->type != &policy_ttl && policy->scope != EVICT_NONE)
            continue;
        for (unsigned shards = 1; shards <= 3; shards += 2) {
            open_model(shards);
            run_steps(STEPS_PER_ROUND / 4);
            assert_true(flush_matching(0, 0x01));
            grow_index();
            assert_true(flush_matching(0, 0x02) && flush_matching(0, 0x04));
            assert_true(flush_matching(0, 0x08));
            run_with_patterns();
            grow_index();
            run_with_patterns();
            flush_matching(0, 0); /* pending when its table is flushed */
            close_model();
        }
    }
}

static void change_policy(void)
{
    size_t count = 0;

    while (store_policies[count].name)
        count++;

    const struct store_policy *next = &store_policies[random_below(count)];

    lock_all(session);
    assert_true(store_set_policy(session, next));
    /* A store this small has switched at once, so start again in the way of a large one. */
    for (size_t number = 0; number < fixture.store->shard_count; number++)
        shard_set_policy(held_shard(session, number), next->type, next->scope);
    /* Either policy may have evicted what is missing. */
    policy = next->scope < policy->scope ? next : policy;
    check_everything();
    policy = next;
}

TEST(policies_follow_the_model_while_they_take_over)
{
    for (unsigned shards = 1; shards <= 3; shards += 2) {
        policy = store_policies;
        open_model(shards);
        for (size_t i = 0; i < 40; i++) {
            change_policy();
            run_steps(random_below(300));
            if (i % 8 == 7)
                thin_index();
            else if (i % 2 == 0)
                grow_index();
            run_steps(random_below(600));
        }
        close_model();
    }
}

/* With compression. */

static struct reader {
    struct store_stream *stream;
    struct store_pages pages;
    struct record expected; /* as the value was when the stream was opened */
    size_t done;
} readers[3];
static size_t streams_read, compressed_edits;

/* Reads a piece of the value, and closes the stream at the end. */
static void read_stream(struct reader *reader)
{
    struct iovec run = store_stream_peek(reader->stream);
    size_t len = MIN(run.iov_len, 1 + random_below(64 * KIB));

    assert_in_range(len, 1, reader->expected.len - reader->done);
    assert_true(memcmp(run.iov_base, reader->expected.value + reader->done, len) == 0);
    store_stream_advance(reader->stream, len);
    if ((reader->done += len) < reader->expected.len)
        return;
    store_stream_close(session, reader->stream);
    if (reader->pages.count)
        store_unpin(session, reader->pages);
    forget(&reader->expected);
    *reader = (struct reader){0};
    streams_read++;
}

static void open_stream(struct reader *reader, size_t id, const struct store_item *item)
{
    reader->stream = store_stream_open(session, item);
    if (!succeeded(reader->stream ? STORE_OK : STORE_NO_MEMORY))
        return;
    reader->pages = store_item_pages(session, item);
    if (reader->pages.count)
        store_pin(session, reader->pages);
    remember_patch(&reader->expected, 0, table[id].value, table[id].len);
}

static void append_to(size_t id)
{
    struct store_key key = key_of(id);
    struct store_attrs attrs = random_attrs();
    size_t len = random_size();
    const char *bytes = random_bytes();

    len = MIN(len, MAX_VALUE - table[id].len);
    if (succeeded(store_append(session, &key, bytes, len, &attrs))) {
        remember_patch(&table[id], table[id].len, bytes, len);
        table[id].attrs = attrs;
        compressed_edits++;
    }
}

/* Streams a compressed value, reads it until it is hot, or appends to it, or several of these. */
static void use_compressed(size_t id)
{
    struct reader *reader = &readers[random_below(COUNT_OF(readers))];
    struct store_key key = key_of(id);
    struct store_item item;

    if (reader->stream && !random_below(4))
        read_stream(reader);
    if (!exists(id) || !store_peek(session, &key, &item) || !item.is_compressed)
        return;
    if (!reader->stream)
        open_stream(reader, id, &item);
    for (size_t reads = random_below(4) ? 0 : 10; reads; reads--)
        check(id);
    if (!random_below(4))
        append_to(id);
    assert_true(check(id));
}

/* Compression works in small steps here, so that other operations find conversions under way. */
static void run_compressing_round(void)
{
    for (size_t step = 1; step <= STEPS_PER_ROUND; step++) {
        run_steps(1);
        use_compressed(lock_random_key());
        store_unlock(session);
        store_compress(session);
        if (step % 200 == 0)
            audit_store(session);
        if (step % 500 == 0)
            store_set_time(session, now += (msec_t)random_below(10 * DAY));
    }
    check_everything();
}

static void run_compressing_model(unsigned shards)
{
    static char texts[TOPICS][sizeof noise];
    size_t retrained = 0, max_compressed = 0;

    open_model(shards);
    store_set_compression(fixture.store, true);
    streams_read = compressed_edits = 0;
    for (unsigned topic = 0; topic < TOPICS; topic++) {
        uint64_t trained = stats_of(session).compression.trained;

        compressible_fill(texts[topic], sizeof noise, topic, random_bits());
        source = texts[topic];
        run_compressing_round();
        retrained += trained && stats_of(session).compression.trained > trained;
        max_compressed = MAX(max_compressed, stats_of(session).compression.values);
        if (topic == 3)
            flush_matching(0, 0x01);
        if (topic == 4)
            flush(0);
    }
    print_message("%s: %zu retrainings, %zu compressed, %zu streams, %zu edits\n", policy->name,
                  retrained, max_compressed, streams_read, compressed_edits);
    assert_true(retrained || policy->scope != EVICT_ANY); /* others may lack room to train */
    assert_true(max_compressed > 100 && streams_read > 100 && compressed_edits > 100);
    assert_true(fixture.store->shards->deadline_base > 30 * DAY);

    for (size_t number = 0; number < COUNT_OF(databases); number++)
        flush(number);
    finish_compressing(session);
    for (struct reader *reader = readers; reader < readers + COUNT_OF(readers); reader++) {
        while (reader->stream)
            read_stream(reader);
    }
    store_set_compression(fixture.store, false);
    finish_compressing(session);
    close_model();
}

TEST(compression_follows_the_model_through_retraining_and_months_of_time)
{
    for (policy = store_policies; policy->name; policy++) {
        if (policy == store_policies || policy->type == &policy_ttl || policy->scope == EVICT_NONE)
            run_compressing_model(policy->scope == EVICT_ANY ? 3 : 1);
    }
}
