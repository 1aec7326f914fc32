/* Compressing and decompressing with no shard locked, and what may happen before the lock. */
#include <string.h>

#include "store/compression.h"
#include "store/compression/decode.h"
#include "store/compression/dictionaries.h"
#include "tests/unit/support/compressible.h"
#include "tests/unit/support/unit.h"

#define LIMIT (16 * MIB)
#define SHARDS 4
#define VALUE_BYTES 700
#define KEYS 100000
#define MAX_WRITES 400000

static struct fixture f;
static struct store_session *writer; /* prepares `value`, while the fixture's session interferes */
static struct store_key key;
static char value[VALUE_BYTES];

static void write_until_trained(unsigned topic)
{
    uint64_t trained = stats_of(f.session).compression.trained;
    char text[VALUE_BYTES];

    for (uint64_t step = 0; f.store->compressor.trained == trained; step++) {
        uint64_t id = step % KEYS;
        struct store_key other = store_key(f.session, &id, sizeof id);

        assert_true(step < MAX_WRITES);
        compressible_fill(text, sizeof text, topic, random_bits());
        store_lock_all(f.session);
        store_put(f.session, &other, text, sizeof text, &(struct store_attrs){0});
        store_unlock(f.session);
        store_compress(f.session);
    }
}

static void open_and_prepare(void)
{
    f = fixture_open(LIMIT, SHARDS, store_policies);
    store_set_compression(f.store, true);
    write_until_trained(0);
    /* So that compression is needed, however much it has saved. */
    compressor_note_burst(&f.store->compressor, LIMIT);
    store_compress(f.session);
    writer = store_session_open(f.store);
    key = store_key(writer, "key", 3);
    compressible_fill(value, sizeof value, 0, random_bits());
    store_prepare_put(writer, key.hash, value, sizeof value);
    assert_true(writer->compression.ahead.len);
}

/* Stores `value`, checks that it reads back, and returns its entry. */
static struct entry put_value(void)
{
    struct store_item item;
    char read[VALUE_BYTES];

    store_want(writer, key.hash);
    store_lock(writer);
    assert_int_equal(store_put(writer, &key, value, sizeof value, &(struct store_attrs){0}),
                     STORE_OK);
    assert_true(store_get(writer, &key, &item));
    store_read(writer, &item, 0, sizeof read, read);
    assert_memory_equal(read, value, sizeof value);
    return session_entry(writer, &item);
}

static void close_all(void)
{
    store_session_close(writer);
    fixture_close(&f);
}

TEST(a_prepared_value_is_stored_without_running_zstd)
{
    open_and_prepare();

    uint64_t nsec = compressor_nsec(&f.store->compressor, FOR_COMPRESSING);
    struct entry entry = put_value();
    char read[VALUE_BYTES];

    assert_true(entry_is_compressed(&entry));
    assert_int_equal(compressor_nsec(&f.store->compressor, FOR_COMPRESSING), nsec);
    assert_true(decode_copy(writer, &entry, key.hash, writer->op.in_use, read));
    assert_memory_equal(read, value, sizeof value);
    close_all();
}

TEST(a_forgotten_value_is_not_taken_for_the_next_at_its_address)
{
    open_and_prepare();
    store_forget_prepared(writer);
    compressible_fill(value, sizeof value, 0, random_bits());
    put_value();
    close_all();
}

TEST(a_prepared_value_outlasts_its_dictionary)
{
    open_and_prepare();
    write_until_trained(1);
    finish_compressing(f.session);
    store_unlock(f.session);
    put_value();
    close_all();
}

TEST(a_prepared_value_outlasts_a_flush_and_the_reuse_of_its_dictionary_number)
{
    open_and_prepare();
    store_lock_all(f.session);
    store_flush_all(f.session);
    finish_compressing(f.session);
    finish_compressing(f.session);
    write_until_trained(1);
    assert_non_null(f.store->compressor.dictionaries[writer->compression.ahead.dictionary]);
    put_value();
    close_all();
}

TEST(a_review_locks_no_shard_while_every_dictionary_is_in_use)
{
    open_and_prepare();
    put_value();
    store_unlock(writer);
    assert_true(dictionaries_are_settled(f.store));
    store_lock_all(f.session);
    store_flush_all(f.session);
    assert_false(dictionaries_are_settled(f.store));
    close_all();
}

TEST(an_idle_session_compresses_after_the_write)
{
    struct store_item item;

    open_and_prepare();
    store_forget_prepared(writer);
    store_set_idle(writer, true);
    store_prepare_put(writer, key.hash, value, sizeof value);
    assert_null(writer->compression.ahead.plain);

    struct entry entry = put_value();

    assert_false(entry_is_compressed(&entry));
    store_unlock(writer);
    store_compress(writer);
    store_lock_all(writer);
    assert_true(store_peek(writer, &key, &item) && item.is_compressed);
    close_all();
}
