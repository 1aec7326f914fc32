/* Collections against a plain array, through both forms, with commands kept or undone at random. */
#include <stdlib.h>
#include <string.h>

#include "store/changes.h"
#include "store/collection.h"
#include "store/compression/dictionaries.h"
#include "store/compression/screening.h"
#include "store/heap.h"
#include "store/operation.h"
#include "tests/unit/support/audit.h"
#include "tests/unit/support/compressible.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

enum { MAX_ELEMENTS = 4000, MAX_LEN = 40000 };

/* Keys and values are runs of these bytes, so a short one is the prefix of a long one. */
static char letters[MAX_LEN + 256];
static const char *values = letters; /* or, for values alone, as many bytes that compress */

struct plain {
    uint32_t key_at, key_len, value_at, value_len;
    uint64_t order;
    msec_t deadline;
};

struct model {
    struct plain elements[MAX_ELEMENTS + 64];
    size_t count;
};

struct model_run {
    struct fixture f;
    struct store_key key;
    enum store_type type;
    uint32_t long_odds; /* one text in this many is long */
    uint32_t max_steps; /* of one command */
    msec_t now;         /* or 0 if no field gets a deadline */
    msec_t step;        /* since the last command */
    size_t commands;
    struct model model;
    struct collection collection;
};

static uint32_t below(size_t bound)
{
    return (uint32_t)random_below(bound);
}

static struct element element_of(const struct plain *plain)
{
    return (struct element){paged_slice_of(letters + plain->key_at, plain->key_len),
                            paged_slice_of(values + plain->value_at, plain->value_len),
                            plain->order, plain->deadline};
}

static uint32_t some_length(struct model_run *run)
{
    return below(run->long_odds) ? below(64) : below(MAX_LEN);
}

/* Many fields share a deadline, so that more expire at once than opening removes. For long
 * stretches deadlines are far away, or a hash might never reach its size. */
static msec_t some_deadline(const struct model_run *run)
{
    msec_t period = 20 * run->step;

    if (!run->now || run->type != STORE_HASH || (!below(4) && run->commands / 70 % 2))
        return NO_DEADLINE;
    if (run->commands % 300 > 100 || !below(6))
        return LAST_FIELD_DEADLINE - below(1000);
    return below(4) ? (run->now / period + 1 + below(2)) * period : run->now + below(period);
}

static struct plain invent(struct model_run *run)
{
    struct plain plain = {0};

    if (run->type != STORE_LIST) {
        plain.key_len = some_length(run);
        plain.key_at = plain.key_len ? below(256) : 0;
        if (run->model.count && !below(3))
            plain = run->model.elements[below(run->model.count)];
    }
    if (run->type == STORE_HASH || run->type == STORE_LIST) {
        if (!plain.value_len || below(2)) /* a value of the same length is written in place */
            plain.value_len = some_length(run);
        plain.value_at = below(256);
    }
    if (run->type == STORE_ZSET)
        plain.order = below(2) ? below(3) : random_bits();
    if (run->now && (plain.deadline < run->now || below(2)))
        plain.deadline = some_deadline(run);
    return plain;
}

/* The first letter of a key tells where it starts. */
static bool precedes(const struct plain *a, const struct plain *b)
{
    if (a->order != b->order)
        return a->order < b->order;
    return a->key_at != b->key_at ? a->key_at < b->key_at : a->key_len < b->key_len;
}

static void model_cut(struct model *model, size_t at, size_t count)
{
    model->count -= count;
    memmove(&model->elements[at], &model->elements[at + count],
            (model->count - at) * sizeof(struct plain));
}

static void model_insert(struct model *model, size_t at, struct plain plain)
{
    memmove(&model->elements[at + 1], &model->elements[at], (model->count++ - at) * sizeof plain);
    model->elements[at] = plain;
}

static bool model_remove(struct model *model, const struct plain *plain)
{
    for (size_t at = 0; at < model->count; at++) {
        if (model->elements[at].key_at == plain->key_at &&
            model->elements[at].key_len == plain->key_len) {
            model_cut(model, at, 1);
            return true;
        }
    }
    return false;
}

static void assert_text(const struct collection *collection, struct paged_slice text,
                        struct paged_slice expected)
{
    static char copy[MAX_LEN];

    assert_int_equal(text.len, expected.len);
    collection_read(collection, text, 0, text.len / 2, copy);
    collection_read(collection, text, text.len / 2, text.len - text.len / 2, copy + text.len / 2);
    assert_memory_equal(copy, expected.rest, text.len);
}

static void assert_element(const struct collection *collection, struct element element,
                           const struct plain *plain)
{
    assert_text(collection, element.key, element_of(plain).key);
    assert_text(collection, element.value, element_of(plain).value);
    assert_int_equal(element.order, plain->order);
    assert_int_equal(element.deadline, plain->deadline);
}

static bool count_element(void *count, const struct element *element)
{
    (void)element;
    ++*(size_t *)count;
    return true;
}

static void assert_same(struct model_run *run)
{
    const struct collection *collection = &run->collection;
    const struct model *model = &run->model;
    struct element element;
    size_t scanned = 0, rank;
    uint64_t cursor = 0;

    assert_int_equal(collection_count(collection), model->count);
    for (size_t at = 0; at < model->count; at++) {
        const struct plain *plain = &model->elements[at];

        if (run->type == STORE_LIST || run->type == STORE_ZSET)
            assert_element(collection, collection_at(collection, at), plain);
        if (run->type == STORE_ZSET && (!at || plain[-1].order != plain->order))
            assert_int_equal(collection_rank(collection, plain->order), at);
        if (run->type != STORE_LIST) {
            assert_true(collection_find(collection, element_of(plain).key, &element));
            assert_element(collection, element, plain);
        }
        if (run->type != STORE_LIST && !collection_hides_fields(collection)) {
            assert_true(collection_find_rank(collection, element.key, &rank));
            assert_element(collection, collection_at(collection, rank), plain);
        }
    }
    while (run->type != STORE_LIST &&
           (cursor = collection_scan(collection, cursor, (struct scan_limits){7, 4 * KIB},
                                     count_element, &scanned)))
        continue;
    assert_int_equal(scanned, run->type == STORE_LIST ? 0 : model->count);
    scanned = 0;
    collection_each(collection, model->count / 2, model->count - model->count / 2, count_element,
                    &scanned);
    assert_int_equal(scanned, model->count - model->count / 2);
}

/* With `is_final` it may change the collection in a way that needs a commit. */
static void add_one(struct model_run *run, bool is_final)
{
    struct model *model = &run->model;
    struct plain plain = invent(run);
    struct element element = element_of(&plain);
    size_t at = 0;

    if (run->type == STORE_LIST && is_final) {
        at = below(model->count + 1);
        if (at < model->count && below(2)) {
            assert_int_equal(collection_splice(&run->collection, at, 1, element.value), STORE_OK);
            model_cut(model, at, 1);
        } else {
            assert_int_equal(collection_splice(&run->collection, at, 0, element.value), STORE_OK);
        }
    } else if (run->type == STORE_LIST) {
        enum list_end end = below(2) ? LIST_FRONT : LIST_BACK;

        assert_int_equal(collection_push(&run->collection, end, element.value), STORE_OK);
        at = end == LIST_FRONT ? 0 : model->count;
    } else {
        struct lookup old;

        collection_look_up(&run->collection, element.key, &old);
        assert_int_equal((is_final ? collection_put_and_commit
                                   : collection_put_at)(&run->collection, &old, &element),
                         STORE_OK);
        model_remove(model, &plain);
        while (at < model->count && precedes(&model->elements[at], &plain))
            at++;
    }
    model_insert(model, at, plain);
}

static void remove_some(struct model_run *run, bool grows)
{
    struct model *model = &run->model;
    struct plain plain = invent(run);

    if (run->type == STORE_LIST || (run->type == STORE_ZSET && below(2))) {
        size_t at = below(model->count + 1), count = below(grows || below(50) ? 4 : 1000);

        count = MIN(count, model->count - at);
        collection_remove_range(&run->collection, at, count);
        model_cut(model, at, count);
    } else {
        assert_int_equal(collection_remove(&run->collection, element_of(&plain).key),
                         model_remove(model, &plain));
    }
}

static void change_deadline(struct model_run *run)
{
    struct plain *plain = &run->model.elements[below(run->model.count)];
    struct lookup field;

    collection_look_up(&run->collection, element_of(plain).key, &field);
    assert_true(field.is_found);
    plain->deadline = some_deadline(run);
    assert_int_equal(collection_set_deadline(&run->collection, &field, plain->deadline), STORE_OK);
}

static void pass_time(struct model_run *run)
{
    struct model *model = &run->model;

    /* Compressing takes time too. */
    run->step = MAX(MIN(run->f.session->op.now + 1 - run->now, 10000), 1);
    run->now = MAX(run->now, run->f.session->op.now) + 1;
    run->commands++;
    store_set_time(run->f.session, run->now);
    for (size_t at = model->count; at--;)
        model_cut(model, at, has_passed(model->elements[at].deadline, run->now));
    if (!below(10)) {
        finish_maintenance(run->f.session);
        assert_int_equal(store_count(run->f.session), model->count > 0);
    }

    struct store_item item;

    assert_int_equal(store_peek(run->f.session, &run->key, &item), model->count > 0);
}

static void change(struct model_run *run, bool grows)
{
    bool adds = below(10) < (grows ? 8U : 1U);

    assert_int_equal(collection_open(&run->collection, run->f.session, &run->key, run->type,
                                     COLLECTION_UNLIMITED),
                     STORE_OK);
    if (!below(1 + run->model.count / 40))
        assert_same(run);
    if (adds && !below(3)) {
        add_one(run, true);
        if (run->type == STORE_LIST)
            assert_int_equal(collection_commit(&run->collection), STORE_OK);
        collection_close(&run->collection);
        return;
    }
    for (size_t steps = 1 + below(run->max_steps); steps-- && (adds || run->model.count);) {
        if (run->now && run->type == STORE_HASH && run->model.count && !below(4))
            change_deadline(run);
        else if (adds)
            add_one(run, false);
        else
            remove_some(run, grows);
    }
    assert_int_equal(collection_commit(&run->collection), STORE_OK);
    collection_close(&run->collection);
}

/* One change, or an undoable operation of several, which is undone half of the time. */
static void run_command(struct model_run *run, bool grows)
{
    static struct model before;

    if (run->now)
        pass_time(run);
    if (below(3)) {
        change(run, grows);
        return;
    }

    bool commits = below(2);

    before = run->model;
    store_begin_undoable(run->f.session);
    for (size_t changes = 1 + below(4); changes--;)
        change(run, commits ? grows : below(2));
    if (commits) {
        store_commit(run->f.session);
    } else {
        store_undo(run->f.session);
        run->model = before;
    }
}

static void begin_run(struct model_run *run, enum store_type type, uint32_t long_odds, size_t max)
{
    for (size_t i = 0; i < sizeof letters; i++)
        letters[i] = (char)i;
    run->key = store_key(run->f.session, "key", 3);
    run->type = type;
    run->long_odds = long_odds;
    run->max_steps = (uint32_t)MIN(max / 4, 30);
    lock_all(run->f.session);
}

static void grow_and_shrink_from(msec_t now, enum store_type type, uint32_t long_odds, size_t max)
{
    static struct model_run run;

    run.now = now;
    run.f = fixture_open(256 * MIB, 2, store_policies);
    begin_run(&run, type, long_odds, max);
    while (run.model.count < max)
        run_command(&run, true);
    audit_store(run.f.session);
    while (run.model.count)
        run_command(&run, false);
    assert_int_equal(store_count(run.f.session), 0);
    assert_int_equal(stats_of(run.f.session).entry_bytes, 0);
    fixture_close(&run.f);
}

static void grow_and_shrink(enum store_type type, uint32_t long_odds, size_t max)
{
    grow_and_shrink_from(0, type, long_odds, max);
}

TEST(fields_with_deadlines_agree_with_the_model)
{
    grow_and_shrink_from(1, STORE_HASH, 300, MAX_ELEMENTS);
    grow_and_shrink_from(1, STORE_HASH, 2, 200);
    for (int i = 0; i < 40; i++)
        grow_and_shrink_from(1 + below(600), STORE_HASH, i % 2 ? 3 : 3000, i % 2 ? 8 : 100);
}

TEST(short_elements_agree_with_the_model)
{
    for (enum store_type type = STORE_HASH; type <= STORE_ZSET; type++)
        grow_and_shrink(type, 300, MAX_ELEMENTS);
}

TEST(long_elements_agree_with_the_model)
{
    for (enum store_type type = STORE_HASH; type <= STORE_ZSET; type++)
        grow_and_shrink(type, 2, 300);
}

/* These stay packed, and are often too large for the handle's buffer. */
TEST(few_long_elements_agree_with_the_model)
{
    for (int i = 0; i < 200; i++)
        grow_and_shrink(STORE_HASH + i % 4, 3, 8);
}

/* A dictionary needs the text of many keys. A kind may have lost its own, and found none in the few
 * values of a model run. A new topic would then change no ratio, so the kind is started again. */
static void train_on(struct model_run *run, unsigned topic)
{
    static char text[2 * KIB];
    struct kind_state *kind = &run->f.store->compressor.kinds[value_kind('a', sizeof text)];
    uint64_t trained = stats_of(run->f.session).compression.trained;

    store_set_compression(run->f.store, true);
    for (uint64_t i = 0; stats_of(run->f.session).compression.trained == trained; i++) {
        struct store_key key = store_key(run->f.session, &i, sizeof i);

        assert_in_range(i, 0, 100000);
        if (!kind->dictionary)
            kind->is_trained = false;
        compressible_fill(text, sizeof text, topic, random_bits());
        lock_all(run->f.session);
        store_put(run->f.session, &key, text, sizeof text, &(struct store_attrs){0});
        store_delete(run->f.session, &key);
        store_compress(run->f.session);
    }
}

/* Returns how many of the commands found the hash compressed. */
static size_t grow_and_shrink_compressed(struct model_run *run, uint32_t long_odds, size_t max)
{
    size_t compressed = 0;

    begin_run(run, STORE_HASH, long_odds, max);
    for (bool grows = true; grows || run->model.count; grows &= run->model.count < max) {
        finish_compressing(run->f.session);
        compressed += stats_of(run->f.session).compression.values;
        run_command(run, grows);
        audit_store(run->f.session);
    }
    return compressed;
}

TEST(compressed_hashes_agree_with_the_model_through_retraining)
{
    static struct model_run run;
    static char text[sizeof letters];
    size_t few = 0, many = 0;

    run.f = fixture_open(64 * MIB, 2, store_policies);
    values = text;

    void *ballast = press_for_memory(&run.f, 64 * MIB);

    for (unsigned topic = 0; topic < 4; topic++) {
        compressible_fill(text, sizeof text, topic, random_bits());
        train_on(&run, topic);
        for (int i = 0; i < 8; i++)
            few += grow_and_shrink_compressed(&run, 3, 8);
        for (int i = 0; i < 2; i++)
            many += grow_and_shrink_compressed(&run, 3000, 100);
    }

    size_t expiring = 0;

    run.now = 1;
    for (int i = 0; i < 20; i++)
        expiring += grow_and_shrink_compressed(&run, i % 10 ? 3 : 3000, i % 10 ? 8 : 100);
    values = letters;
    assert_true(expiring > 100);
    assert_true(few > 100 && many > 100);
    assert_true(stats_of(run.f.session).compression.trained >= 4);
    store_free(run.f.session, ballast);
    fixture_close(&run.f);
}

/* The entry's totals, which keep dictionaries alive, are those of its elements. */
static size_t count_compressed_elements(struct model_run *run)
{
    struct collection *collection = &run->collection;
    struct compressed_elements totals = {0};

    store_expire_fields(run->f.session, &run->key);
    collection_open(collection, run->f.session, &run->key, run->type, COLLECTION_UNLIMITED);
    for (size_t rank = 0; rank < collection_count(collection); rank++) {
        struct paged_slice value = collection_at(collection, rank).value;

        if (value.stored_len) {
            totals.count++;
            totals.stored_bytes += value.stored_len;
            totals.plain_bytes += value.len;
            totals.plain_bytes_with[value.dictionary] += value.len;
        }
    }
    assert_memory_equal(&totals, &collection->trees.compressed, sizeof totals);
    collection_close(collection);
    return totals.count;
}

/* Compression is switched at random, so that passes find plain values too. */
static size_t grow_and_shrink_large(struct model_run *run, enum store_type type, size_t max)
{
    size_t compressed = 0;

    begin_run(run, type, 8, max);
    for (bool grows = true; grows || run->model.count; grows &= run->model.count < max) {
        store_set_compression(run->f.store, below(4));
        finish_compressing(run->f.session);
        run_command(run, grows);
        compressed += count_compressed_elements(run);
        audit_store(run->f.session);
    }
    return compressed;
}

TEST(compressed_elements_agree_with_the_model)
{
    static struct model_run run;
    static char text[sizeof letters];

    run.f = fixture_open(128 * MIB, 2, store_policies);
    values = text;

    void *ballast = press_for_memory(&run.f, 128 * MIB);

    for (unsigned topic = 0; topic < 4; topic++) {
        compressible_fill(text, sizeof text, topic, random_bits());
        train_on(&run, topic);
        assert_true(grow_and_shrink_large(&run, topic % 2 ? STORE_LIST : STORE_HASH, 300) > 100);
    }
    run.now = 1;
    assert_true(grow_and_shrink_large(&run, STORE_HASH, 300) > 100);
    values = letters;
    assert_int_equal(stats_of(run.f.session).compression.values, 0);
    store_free(run.f.session, ballast);
    fixture_close(&run.f);
}

static void assert_model(struct model_run *run)
{
    collection_open(&run->collection, run->f.session, &run->key, run->type, COLLECTION_UNLIMITED);
    assert_same(run);
    collection_close(&run->collection);
}

TEST(a_dictionary_stays_until_no_element_needs_it)
{
    static struct model_run run;
    static char text[sizeof letters];

    for (enum store_type type = STORE_HASH; type <= STORE_LIST; type++) {
        run.f = fixture_open(128 * MIB, 2, store_policies);
        run.model.count = 0;
        values = text;

        void *ballast = press_for_memory(&run.f, 128 * MIB);
        const struct compressor *compressor = &run.f.store->compressor;

        compressible_fill(text, sizeof text, 0, random_bits());
        train_on(&run, 0);
        for (begin_run(&run, type, 3, 60); run.model.count < 60;)
            run_command(&run, true);

        unsigned kind = value_kind('a', KIB), number = compressor->kinds[kind].dictionary;

        dictionaries_assign(run.f.session, kind, 0);
        finish_compressing(run.f.session);
        assert_non_null(compressor->dictionaries[number]);
        assert_model(&run);

        dictionaries_replace(run.f.session, number);
        finish_compressing(run.f.session);
        assert_null(compressor->dictionaries[number]);
        assert_model(&run);
        count_compressed_elements(&run);
        audit_store(run.f.session);
        store_free(run.f.session, ballast);
        fixture_close(&run.f);
    }
    values = letters;
}

TEST(a_held_collection_outlasts_the_eviction_of_every_other_key)
{
    static struct collection list;
    struct fixture f = fixture_open(64 * MIB, 1, store_policies);
    struct store_key key = store_key(f.session, "key", 3);
    struct paged_slice value = paged_slice_of(memset(letters, 'x', MAX_LEN), MAX_LEN);

    lock_all(f.session);
    for (size_t count = 2; count <= 200; count *= 10) {
        collection_start(&list, f.session, &key, STORE_LIST, COLLECTION_UNLIMITED);
        while (collection_count(&list) < count)
            assert_int_equal(collection_push(&list, LIST_BACK, value), STORE_OK);
        assert_int_equal(collection_commit(&list), STORE_OK);
        collection_close(&list);

        collection_open(&list, f.session, &key, STORE_LIST, COLLECTION_UNLIMITED);
        assert_true(collection_hold(&list));
        for (size_t i = 0; i < 12; i++) {
            struct store_key other = store_key(f.session, &i, sizeof i);

            assert_int_equal(store_patch(f.session, &other, 8 * MIB, "", 1), STORE_OK);
        }
        for (size_t rank = 0; rank < count; rank++)
            assert_text(&list, collection_at(&list, rank).value, value);
        collection_close(&list);
        store_commit(f.session);
    }
    assert_true(stats_of(f.session).counters.evicted_keys > 12);
    audit_store(f.session);
    fixture_close(&f);
}

/* Only three of these fit in a leaf, so a few thousand split the inner nodes too. */
TEST(a_tall_tree_keeps_its_order_and_its_ranks)
{
    enum { COUNT = 6000, STRIDE = 2477, LEN = 5000 };
    static struct collection zset;
    struct fixture f = fixture_open(256 * MIB, 1, store_policies);
    struct element element;

    collection_start(&zset, f.session, NULL, STORE_ZSET, COLLECTION_UNLIMITED);
    for (uint64_t i = 0; i < COUNT; i++) {
        element = (struct element){paged_slice_of(letters, LEN), .order = i * STRIDE % COUNT};
        memcpy(letters, &element.order, sizeof element.order);
        assert_int_equal(collection_put(&zset, &element), STORE_OK);
    }
    assert_int_equal(zset.trees.by_order.height, 3);
    for (size_t gone = 0; gone < COUNT - 1; gone++) {
        size_t rank = gone * STRIDE % (COUNT - gone);

        element = collection_at(&zset, rank);
        assert_int_equal(collection_rank(&zset, element.order), rank);
        assert_true(collection_find(&zset, element.key, &element));
        assert_memory_equal(element.key.rest, &element.order, sizeof element.order);
        collection_remove_range(&zset, rank, 1);
    }
    assert_int_equal(zset.trees.extent.pages, 2);
    collection_close(&zset);
    fixture_close(&f);
}

/* Removes and adds so much that inner nodes are freed and split. */
TEST(a_tall_tree_is_undone_exactly)
{
    enum { COUNT = 6000, STRIDE = 2477, LEN = 5000 };
    static struct collection list;
    struct fixture f = fixture_open(256 * MIB, 1, store_policies);
    struct store_key key = store_key(f.session, "key", 3);

    lock_all(f.session);
    collection_start(&list, f.session, &key, STORE_LIST, COLLECTION_UNLIMITED);
    for (uint64_t i = 0; i < COUNT; i++)
        collection_push(&list, LIST_BACK, paged_slice_of(memcpy(letters, &i, sizeof i), LEN));
    assert_int_equal(collection_commit(&list), STORE_OK);
    collection_close(&list);

    size_t bytes = stats_of(f.session).entry_bytes;

    store_begin_undoable(f.session);
    collection_open(&list, f.session, &key, STORE_LIST, COLLECTION_UNLIMITED);
    for (size_t i = 0; i < COUNT; i++)
        collection_splice(&list, i * STRIDE % COUNT, 0, paged_slice_of(letters, LEN));
    assert_true(collection_remove_range(&list, 1, 2 * COUNT - 2));
    assert_int_equal(collection_commit(&list), STORE_OK);
    collection_close(&list);
    store_undo(f.session);

    collection_open(&list, f.session, &key, STORE_LIST, COLLECTION_UNLIMITED);
    assert_int_equal(collection_count(&list), COUNT);
    for (uint64_t i = 0; i < COUNT; i++) {
        collection_read(&list, collection_at(&list, i).value, 0, sizeof i, letters);
        assert_memory_equal(letters, &i, sizeof i);
    }
    collection_close(&list);
    assert_int_equal(stats_of(f.session).entry_bytes, bytes);
    fixture_close(&f);
}

static void put_numbered(struct collection *collection, uint32_t number, size_t len)
{
    static const char zeros[300 * KIB];
    struct element element = {paged_slice_of(&number, sizeof number),
                              .value = paged_slice_of(zeros, len)};

    assert_int_equal(collection->attrs.type == STORE_LIST
                         ? collection_push(collection, number % 2, element.value)
                         : collection_put(collection, &element),
                     STORE_OK);
}

static void assert_footprint(const struct collection *collection, size_t percent)
{
    assert_in_range(collection->trees.extent.pages * STORE_PAGE_BYTES, 0,
                    collection->bytes * percent / 100);
}

/* Then each element is replaced twice: in a hash at random, and in a list as in a queue. */
TEST(long_values_of_any_length_waste_little)
{
    static struct collection collection;
    struct fixture f = fixture_open(64 * MIB, 1, store_policies);

    for (size_t len = 300; len < 300 * KIB; len += len / 8 + below(64)) {
        for (enum store_type type = STORE_HASH; type <= STORE_LIST; type++) {
            uint32_t count = (uint32_t)(2 * MIB / len);

            collection_start(&collection, f.session, NULL, type, COLLECTION_UNLIMITED);
            for (uint32_t i = 0; i < count; i++)
                put_numbered(&collection, i, len);
            assert_footprint(&collection, 125);
            for (uint32_t i = 0; i < 2 * count; i++) {
                put_numbered(&collection, type == STORE_LIST ? LIST_BACK : below(count), len);
                if (type == STORE_LIST)
                    collection_remove_range(&collection, 0, 1);
            }
            assert_footprint(&collection, type == STORE_LIST ? 125 : 160);
            collection_close(&collection);
        }
    }
    fixture_close(&f);
}

/* Fields that expire. */

enum { DUE = 100 };

/* All but the first `lasting` fields expire at DUE. */
static void put_hash(struct store_session *session, uint32_t number, uint32_t fields,
                     uint32_t lasting)
{
    struct store_key key = store_key(session, &number, sizeof number);
    struct collection hash;

    collection_start(&hash, session, &key, STORE_HASH, COLLECTION_UNLIMITED);
    for (uint32_t name = 0; name < fields; name++) {
        struct element field = {paged_slice_of(&name, sizeof name), paged_slice_of(letters, 60),
                                .deadline = name < lasting ? NO_DEADLINE : DUE};

        assert_int_equal(collection_put(&hash, &field), STORE_OK);
    }
    assert_int_equal(collection_commit(&hash), STORE_OK);
    collection_close(&hash);
}

struct expiry_reports {
    const struct store_session *session;
    uint64_t fields, sum_of_names, batches, hashes;
};

static void count_reports(void *context, const struct store_change *change)
{
    struct expiry_reports *reports = context;
    uint32_t name;

    reports->hashes += change->kind == CHANGE_ALL_FIELDS_EXPIRED;
    assert_true(change->kind == CHANGE_ALL_FIELDS_EXPIRED || change->kind == CHANGE_FIELD_EXPIRED);
    if (change->kind != CHANGE_FIELD_EXPIRED)
        return;
    collection_copy_slice(reports->session, *change->field, &name);
    reports->fields++;
    reports->sum_of_names += name;
    reports->batches += !change->has_more;
}

TEST(expired_fields_are_reported_by_name_and_removed_in_slices)
{
    const uint64_t many = 20000, few = 10;
    struct fixture f = fixture_open(32 * MIB, 2, store_policies);
    struct expiry_reports reports = {.session = f.session};

    lock_all(f.session);
    put_hash(f.session, 0, many, 1);
    put_hash(f.session, 1, few, 1);
    put_hash(f.session, 2, many, 0);
    store_set_observer(f.store, count_reports, &reports);
    store_observe(f.store, 1);
    store_set_time(f.session, DUE);
    finish_maintenance(f.session);
    assert_int_equal(reports.fields + reports.hashes, 0);
    store_set_time(f.session, DUE + 1);
    store_unlock(f.session);
    store_tick(f.session);
    for (uint64_t before = 0; store_maintain(f.session); before = reports.fields)
        assert_in_range(reports.fields - before, 0, 600);
    assert_int_equal(reports.hashes, 1);
    assert_int_equal(reports.fields, many + few - 2);
    assert_int_equal(stats_of(f.session).counters.expired_subkeys, reports.fields + many);
    assert_int_equal(reports.sum_of_names, many * (many - 1) / 2 + few * (few - 1) / 2);
    assert_in_range(reports.batches, 2, many / 100);
    assert_in_range(stats_of(f.session).entry_bytes, 1, 3 * STORE_PAGE_BYTES);
    fixture_close(&f);
}

TEST(a_write_reclaims_expired_fields_before_it_evicts)
{
    for (uint32_t fields = 10; fields <= 1000; fields *= 10) {
        struct fixture f = fixture_open(8 * MIB, 4, store_policies);
        uint32_t number = 0;

        lock_all(f.session);
        while (!stats_of(f.session).counters.evicted_keys)
            put_hash(f.session, number++, fields, fields / 5);

        uint64_t evicted = stats_of(f.session).counters.evicted_keys, hashes = number;

        for (size_t i = 0; i < 3000; i++, number++) {
            struct store_key key = store_key(f.session, &number, sizeof number);

            store_unlock(f.session);
            store_set_time(f.session, DUE + 1);
            store_want(f.session, key.hash);
            store_lock(f.session);
            assert_int_equal(store_put(f.session, &key, letters, 900, &(struct store_attrs){0}),
                             STORE_OK);
        }
        store_unlock(f.session);
        /* Packed hashes need a few pages to start with. */
        assert_in_range(stats_of(f.session).counters.evicted_keys - evicted, 0, hashes / 50);
        fixture_close(&f);
    }
}
