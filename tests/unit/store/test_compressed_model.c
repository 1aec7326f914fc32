/* A store that compresses against the model, with streams, hot values and edits beside the model's
 * own operations. */
#include <string.h>

#include "store/compression.h"
#include "store/core/internal.h"
#include "tests/unit/store/model.h"
#include "tests/unit/support/audit.h"
#include "tests/unit/support/compressible.h"
#include "tests/unit/support/unit.h"

#define TOPICS 6

static struct open_stream {
    struct store_stream *stream;
    struct store_pages pages;
    struct record expected; /* as the value was when the stream was opened */
    size_t done;
} readers[3];
static size_t streams_read, compressed_edits;

/* Reads a piece of the value, and closes the stream at the end. */
static void read_stream(struct open_stream *reader)
{
    struct iovec run = store_stream_peek(reader->stream);
    size_t len = MIN(run.iov_len, 1 + random_below(64 * KIB));

    assert_in_range(len, 1, reader->expected.len - reader->done);
    assert_true(memcmp(run.iov_base, reader->expected.value + reader->done, len) == 0);
    store_stream_advance(reader->stream, len);
    if ((reader->done += len) < reader->expected.len)
        return;
    store_stream_close(model.session, reader->stream);
    if (reader->pages.count)
        store_unpin(model.session, reader->pages);
    record_forget(&reader->expected);
    *reader = (struct open_stream){0};
    streams_read++;
}

static void open_stream(struct open_stream *reader, size_t id, const struct store_item *item)
{
    reader->stream = store_stream_open(model.session, item);
    if (!model_succeeded(reader->stream ? STORE_OK : STORE_NO_MEMORY))
        return;
    reader->pages = store_item_pages(model.session, item);
    if (reader->pages.count)
        store_pin(model.session, reader->pages);
    record_patch(&reader->expected, 0, model.table[id].value, model.table[id].len);
}

static void append_to(size_t id)
{
    struct store_key key = model_key(id);
    struct store_attrs attrs = model_random_attrs();
    size_t len = model_random_size();
    const char *bytes = model_random_bytes();

    len = MIN(len, MAX_VALUE - model.table[id].len);
    if (model_succeeded(store_append(model.session, &key, bytes, len, &attrs))) {
        record_patch(&model.table[id], model.table[id].len, bytes, len);
        model.table[id].attrs = attrs;
        compressed_edits++;
    }
}

/* Streams a compressed value, reads it until it is hot, or appends to it, or several of these. */
static void use_compressed(size_t id)
{
    struct open_stream *reader = &readers[random_below(COUNT_OF(readers))];
    struct store_key key = model_key(id);
    struct store_item item;

    if (reader->stream && !random_below(4))
        read_stream(reader);
    if (!model_exists(id) || !store_peek(model.session, &key, &item) || !item.is_compressed)
        return;
    if (!reader->stream)
        open_stream(reader, id, &item);
    for (size_t reads = random_below(4) ? 0 : 10; reads; reads--)
        model_check(id);
    if (!random_below(4))
        append_to(id);
    assert_true(model_check(id));
}

/* Compression works in small steps here, so that other operations find conversions under way. */
static void run_compressing_round(void)
{
    for (size_t step = 1; step <= STEPS_PER_ROUND; step++) {
        model_run_steps(1);
        use_compressed(model_lock_random_key());
        store_unlock(model.session);
        store_compress(model.session);
        if (step % 200 == 0)
            audit_store(model.session);
        if (step % 500 == 0)
            store_set_time(model.session, model.now += (msec_t)random_below(10 * DAY));
    }
    model_check_everything();
}

static void run_compressing_model(unsigned shards)
{
    static char texts[TOPICS][SOURCE_BYTES];
    size_t retrained = 0, max_compressed = 0;

    model_open(shards);
    store_set_compression(model.store, true);
    streams_read = compressed_edits = 0;
    for (unsigned topic = 0; topic < TOPICS; topic++) {
        uint64_t trained = stats_of(model.session).compression.trained;

        compressible_fill(texts[topic], SOURCE_BYTES, topic, random_bits());
        model.source = texts[topic];
        run_compressing_round();
        retrained += trained && stats_of(model.session).compression.trained > trained;
        max_compressed = MAX(max_compressed, stats_of(model.session).compression.values);
        if (topic == 3)
            model_flush_matching(0, 0x01);
        if (topic == 4)
            model_flush(0);
    }
    print_message("%s: %zu retrainings, %zu compressed, %zu streams, %zu edits\n",
                  model.policy->name, retrained, max_compressed, streams_read, compressed_edits);
    assert_true(retrained || model.policy->scope != EVICT_ANY); /* others may lack room to train */
    assert_true(max_compressed > 100 && streams_read > 100 && compressed_edits > 100);
    assert_true(model.store->shards->deadline_base > 30 * DAY);

    model_flush_all();
    finish_compressing(model.session);
    for (struct open_stream *reader = readers; reader < readers + COUNT_OF(readers); reader++) {
        while (reader->stream)
            read_stream(reader);
    }
    store_set_compression(model.store, false);
    finish_compressing(model.session);
    model_close();
}

TEST(compression_follows_the_model_through_retraining_and_months_of_time)
{
    for (model.policy = store_policies; model.policy->name; model.policy++) {
        if (model.policy == store_policies || model.policy->type == &policy_ttl ||
            model.policy->type == &policy_auto || model.policy->scope == EVICT_NONE)
            run_compressing_model(model.policy->scope == EVICT_ANY ? 3 : 1);
    }
}
