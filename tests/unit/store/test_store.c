/* Guarantees of the store that the random test in test_model.c would seldom exercise. */
#include <string.h>

#include "store/heap.h"
#include "store/pages.h"
#include "tests/unit/support/audit.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

static char value[2 * MIB];

static void put(struct store_session *session, uint32_t id, size_t len, msec_t deadline)
{
    struct store_key key = store_key(session, &id, sizeof id);

    assert_int_equal(
        store_put(session, &key, value, len, &(struct store_attrs){.deadline = deadline}),
        STORE_OK);
}

static bool has(struct store_session *session, uint32_t id)
{
    struct store_key key = store_key(session, &id, sizeof id);
    struct store_item item;

    return store_peek(session, &key, &item);
}

TEST(a_key_lasts_through_its_deadline)
{
    struct fixture f = fixture_open(4 * MIB, 1, store_policies);

    lock_all(f.session);
    put(f.session, 1, 10, 500);
    put(f.session, 2, 10, 500);
    store_set_time(f.session, 500);
    finish_maintenance(f.session);
    assert_true(has(f.session, 1));
    store_set_time(f.session, 501);
    assert_false(has(f.session, 1));
    finish_maintenance(f.session);
    assert_int_equal(stats_of(f.session).counters.expired_keys, 2);
    fixture_close(&f);
}

TEST(expired_keys_go_before_live_ones)
{
    struct fixture f = fixture_open(4 * MIB, 4, store_policies);
    uint32_t id = 0;

    for (; !stats_of(f.session).counters.evicted_keys; id++)
        put(f.session, id, 500, id % 2 ? 100 : NO_DEADLINE);

    uint64_t evicted = stats_of(f.session).counters.evicted_keys;

    store_set_time(f.session, 101);
    for (uint32_t more = 0; more < id / 3; more++)
        put(f.session, id + more, 500, NO_DEADLINE);
    assert_int_equal(stats_of(f.session).counters.evicted_keys, evicted);
    assert_true(stats_of(f.session).counters.expired_keys > id / 4);
    fixture_close(&f);
}

enum { STABLE_KEYS = 2000, TEMPORARY_KEYS = 30000 };

struct scan_counts {
    struct store_session *session;
    unsigned visits[STABLE_KEYS];
};

static bool count_visit(void *context, const struct store_item *item)
{
    struct scan_counts *scan_counts = context;
    uint32_t id;

    store_read_key(scan_counts->session, item, &id);
    if (id < STABLE_KEYS)
        scan_counts->visits[id]++;
    return true;
}

static void split_or_merge(struct store_session *session)
{
    bool grow = !has(session, STABLE_KEYS);
    size_t before = stats_of(session).index_bytes;

    for (uint32_t id = STABLE_KEYS; id < STABLE_KEYS + TEMPORARY_KEYS; id++) {
        struct store_key key = store_key(session, &id, sizeof id);

        if (!store_delete(session, &key))
            put(session, id, 1, NO_DEADLINE);
    }
    finish_maintenance(session);

    size_t after = stats_of(session).index_bytes;

    assert_true(grow ? after > before : after < before);
}

TEST(a_scan_visits_each_key_once_across_splits_and_merges)
{
    struct fixture f = fixture_open(16 * MIB, 2, store_policies);
    struct scan_counts scan_counts = {.session = f.session};
    uint64_t cursor = 0;

    lock_all(f.session);
    for (uint32_t id = 0; id < STABLE_KEYS; id++)
        put(f.session, id, 1, NO_DEADLINE);
    while ((cursor = store_scan(f.session, cursor, 300, count_visit, &scan_counts)))
        split_or_merge(f.session);
    for (size_t id = 0; id < STABLE_KEYS; id++)
        assert_int_equal(scan_counts.visits[id], 1);
    fixture_close(&f);
}

TEST(a_limit_beyond_64_gib_holds_entries_of_every_class)
{
    struct fixture f = fixture_open(100 * GIB, 2, store_policies);

    lock_all(f.session);
    for (uint32_t id = 0; id < 8000; id++)
        put(f.session, id, id % 2 ? 1 : id / 2, NO_DEADLINE);
    for (uint32_t id = 0; id < 8000; id++)
        assert_true(has(f.session, id));
    fixture_close(&f);
}

TEST(a_value_above_the_limit_evicts_nothing)
{
    struct fixture f = fixture_open(3 * MIB / 2, 1, store_policies);
    struct store_key key = store_key(f.session, "large", 5);

    lock_all(f.session);
    put(f.session, 1, 10, NO_DEADLINE);
    assert_int_equal(store_put(f.session, &key, value, sizeof value, &(struct store_attrs){0}),
                     STORE_NO_MEMORY);
    assert_true(has(f.session, 1));
    fixture_close(&f);
}

TEST(the_policy_changes_under_the_keys)
{
    struct fixture f = fixture_open(4 * MIB, 2, store_policies);

    lock_all(f.session);
    for (uint32_t id = 0; id < 8000; id++)
        put(f.session, id, 10, id % 2 ? 100 : NO_DEADLINE);
    for (const struct store_policy *policy = store_policies; policy->name; policy++) {
        assert_true(store_set_policy(f.session, policy));
        audit_store(f.session);
        assert_int_equal(store_count(f.session), 8000);
    }
    fixture_close(&f);
}

TEST(a_value_just_below_the_limit_evicts_nothing)
{
    struct fixture f = fixture_open(2 * MIB, 4, store_policies);
    struct store_key key = store_key(f.session, "huge", 4);

    lock_all(f.session);
    for (uint32_t id = 0; id < 1000; id++)
        put(f.session, id, 500, NO_DEADLINE);
    assert_int_equal(store_put(f.session, &key, value, 2 * MIB - 100000, &(struct store_attrs){0}),
                     STORE_NO_MEMORY);
    assert_int_equal(store_count(f.session), 1000);
    fixture_close(&f);
}

static void fill_pages(struct store_session *session, struct store_pages pages, char byte)
{
    struct iovec runs[16];
    size_t len = store_pages_bytes(pages);
    size_t count =
        store_cursor_runs(session, (struct store_cursor){pages.first, 0}, &len, runs, 16);

    while (count--)
        memset(runs[count].iov_base, byte, runs[count].iov_len);
}

static void assert_pages_hold(struct store_session *session, struct store_pages pages, char byte)
{
    struct iovec runs[16];
    size_t len = store_pages_bytes(pages);
    size_t count =
        store_cursor_runs(session, (struct store_cursor){pages.first, 0}, &len, runs, 16);
    char expected[16 * STORE_PAGE_BYTES];

    memset(expected, byte, sizeof expected);
    while (count--)
        assert_memory_equal(runs[count].iov_base, expected, runs[count].iov_len);
}

/* The store is too small for all the keys, so eviction takes pinned values too. */
TEST(pinned_pages_outlast_their_keys_and_are_then_freed)
{
    struct fixture f = fixture_open(4 * MIB, 2, store_policies);
    struct {
        struct store_pages pages;
        char byte;
    } pins[6] = {0};

    for (size_t step = 0; step < 3000 + COUNT_OF(pins); step++) {
        uint32_t id = (uint32_t)random_below(40);
        struct store_key key = store_key(f.session, &id, sizeof id);
        struct store_pages pages = {0};
        struct store_item item;
        size_t at = step % COUNT_OF(pins);

        lock_all(f.session);
        if (pins[at].pages.count) {
            assert_pages_hold(f.session, pins[at].pages, pins[at].byte);
            store_unpin(f.session, pins[at].pages);
            pins[at].pages.count = 0;
        }
        if (step < 3000 && store_peek(f.session, &key, &item)) {
            store_read(f.session, &item, 0, 1, &pins[at].byte);
            pins[at].pages = store_item_pages(f.session, &item);
            store_pin(f.session, pins[at].pages);
        }
        if (random_below(4) == 0) {
            store_delete(f.session, &key);
        } else if (random_below(2)) {
            assert_true(store_pages_grow(f.session, &pages, 1 + random_below(16)));
            fill_pages(f.session, pages, (char)step);
            assert_int_equal(store_put_pages(f.session, &key, &pages, value, random_below(5000),
                                             &(struct store_attrs){0}),
                             STORE_OK);
        }
        if (step % 100 == 0)
            audit_store(f.session);
    }
    assert_true(stats_of(f.session).counters.evicted_keys > 0);
    assert_int_equal(stats_of(f.session).heap_bytes, 0);
    fixture_close(&f);
}

static size_t heap_after_buffers(struct store_session *session, int count)
{
    while (count--) {
        char *buffer = NULL;

        for (size_t size = 20 * KIB; size <= 80 * KIB; size *= 2) {
            buffer = store_realloc(session, buffer, size);
            assert_non_null(buffer);
            assert_true(size == 20 * KIB || buffer[size / 2 - 1] == (char)count);
            buffer[size - 1] = (char)count;
        }
        store_free(session, buffer);
    }
    return stats_of(session).heap_bytes;
}

TEST(buffers_that_grow_reuse_the_regions_of_earlier_ones)
{
    struct fixture f = fixture_open(64 * MIB, 1, store_policies);
    size_t settled = heap_after_buffers(f.session, 3);

    assert_int_equal(heap_after_buffers(f.session, 50), settled);
    fixture_close(&f);
}
