/* Threads that hold several shards, and must take memory from the shards that others hold. */
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "store/compression.h"
#include "store/core/internal.h"
#include "store/heap.h"
#include "store/operation.h"
#include "tests/unit/support/compressible.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

#define THREADS 4
#define SHARDS 8
#define LIMIT (8 * MIB)
#define LARGE (LIMIT / SHARDS * 5 / 4)
#define STEPS 2000
#define TOPICS 4
#define MAX_TEXT (160 * KIB)

/* cmocka's assertions may only run on the main thread, so a writer counts its failures. */
struct writer {
    pthread_t thread;
    struct store_session *session;
    uint64_t random;
    size_t refused, torn, streamed;
    char value[LARGE];
};

/* The last byte of the value, or -1 if the key is gone. */
static int mark_of(struct store_session *session, const struct store_key *key)
{
    struct store_item item;
    unsigned char mark;

    if (!store_get(session, key, &item))
        return -1;
    store_read(session, &item, item.size - 1, 1, &mark);
    return mark;
}

/* The two keys of a pair are written atomically, so their last bytes must never differ. */
static void write_pair(struct writer *writer, size_t len)
{
    struct store_session *session = writer->session;
    uint64_t first = next_random(&writer->random) % 500 * 2, ids[] = {first, first + 1};
    char mark = (char)next_random(&writer->random);
    struct store_key keys[] = {store_key(session, &ids[0], sizeof ids[0]),
                               store_key(session, &ids[1], sizeof ids[1])};
    struct store_attrs attrs = {0};

    writer->value[len - 1] = mark;
    store_want(session, keys[0].hash);
    store_want(session, keys[1].hash);
    store_lock(session);

    int one = mark_of(session, &keys[0]), other = mark_of(session, &keys[1]);

    writer->torn += one >= 0 && other >= 0 && one != other;
    store_begin_undoable(session);

    bool is_written = store_put(session, &keys[0], writer->value, len, &attrs) == STORE_OK &&
                      store_put(session, &keys[1], &mark, 1, &attrs) == STORE_OK;

    (is_written ? store_commit : store_undo)(session);
    writer->refused += !is_written;
    store_unlock(session);
}

static void *run_writer(void *context)
{
    struct writer *writer = context;

    for (size_t step = 0; step < STEPS; step++)
        write_pair(writer, step % 40 ? 1 + next_random(&writer->random) % 3000 : LARGE);
    return NULL;
}

static struct writer writers[THREADS];

static void run_writers(struct store *store, void *(*run)(void *))
{
    for (struct writer *writer = writers; writer < writers + THREADS; writer++) {
        writer->session = store_session_open(store);
        store_share_maintenance(writer->session, (unsigned)(writer - writers), THREADS);
        writer->random = random_bits();
        assert_int_equal(pthread_create(&writer->thread, NULL, run, writer), 0);
    }
    for (struct writer *writer = writers; writer < writers + THREADS; writer++) {
        pthread_join(writer->thread, NULL);
        store_session_close(writer->session);
    }
    for (struct writer *writer = writers; writer < writers + THREADS; writer++) {
        assert_int_equal(writer->torn, 0);
        assert_int_equal(writer->refused, 0);
    }
}

TEST(values_beyond_a_shards_share_are_written_without_deadlock)
{
    struct fixture f = fixture_open(LIMIT, SHARDS, store_policies);

    run_writers(f.store, run_writer);
    assert_true(stats_of(f.session).counters.evicted_keys > 0);
    fixture_close(&f);
}

/* Blocks of every size make the pool purge pages for mappings, and take them back for cells. */
static void *run_allocator(void *context)
{
    struct writer *writer = context;
    struct iovec blocks[32] = {0};

    for (size_t step = 0; step < STEPS + COUNT_OF(blocks); step++) {
        struct iovec *block = &blocks[step % COUNT_OF(blocks)];
        uint64_t bits = next_random(&writer->random);

        writer->torn +=
            block->iov_base && memcmp(block->iov_base, writer->value, block->iov_len) != 0;
        store_free(writer->session, block->iov_base);
        if (step >= STEPS)
            continue;
        block->iov_len = (bits >> 8) % (128 * KIB) >> bits % 8;
        block->iov_base = store_alloc(writer->session, block->iov_len);
        writer->refused += !block->iov_base;
        if (block->iov_base)
            memcpy(block->iov_base, writer->value, block->iov_len);
        if (step % 8 == 0) {
            pool_age(&writer->session->store->pool);
            pool_trim(&writer->session->store->pool, 4);
            pool_collapse(&writer->session->store->pool);
        }
    }
    return NULL;
}

TEST(blocks_stay_whole_while_threads_map_and_purge)
{
    struct fixture f = fixture_open(LIMIT, SHARDS, store_policies);

    store_unlock(f.session);
    store_use_huge_pages(f.store, true);
    for (size_t i = 0; i < THREADS; i++)
        memset(writers[i].value, (int)i + 1, LARGE);
    run_writers(f.store, run_allocator);
    blocks_free_cached(&f.store->heap, &f.session->op.reservation);
    assert_int_equal(f.store->heap.bytes, 0);
    fixture_close(&f);
}

/* The test holds the heap's mutex, so a call that took it would never return. */
TEST(a_session_keeps_cached_blocks_only_while_it_is_busy)
{
    struct fixture f = fixture_open(LIMIT, SHARDS, store_policies);
    void *blocks[20];

    f.store->threads = THREADS;
    store_set_time(f.session, 1);
    store_free(f.session, store_alloc(f.session, 100));
    store_free(f.session, store_alloc(f.session, PAGE_BYTES));
    pthread_mutex_lock(&f.store->heap.mutex);
    store_trim_if_due(f.session);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = store_alloc(f.session, i ? 100 : PAGE_BYTES);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        store_free(f.session, blocks[i]);
    pthread_mutex_unlock(&f.store->heap.mutex);
    store_set_time(f.session, 101);
    store_trim_if_due(f.session);
    assert_int_equal(f.store->heap.bytes, 0);
    fixture_close(&f);
}

/* A value is a part of these. Its client flags say where it starts. */
static char texts[TOPICS][2 * MAX_TEXT];
static unsigned topic;
static _Atomic msec_t now;

static const char *text_at(uint32_t flags)
{
    return texts[flags % TOPICS] + flags / TOPICS;
}

/* Reads with no lock held, while other threads replace the value and its dictionary. */
static void stream_text(struct writer *writer, const struct store_item *item)
{
    struct store_session *session = writer->session;
    struct store_stream *stream = store_stream_open(session, item);
    struct store_pages pages = store_item_pages(session, item);

    if (!stream)
        return;
    if (pages.count)
        store_pin(session, pages);
    store_unlock(session);
    for (size_t done = 0; done < item->size;) {
        struct iovec run = store_stream_peek(stream);

        writer->torn += memcmp(run.iov_base, text_at(item->attrs.flags) + done, run.iov_len) != 0;
        store_stream_advance(stream, run.iov_len);
        done += run.iov_len;
    }
    store_stream_close(session, stream);
    if (pages.count)
        store_unpin(session, pages);
    writer->streamed++;
}

static void use_text(struct writer *writer)
{
    struct store_session *session = writer->session;
    uint64_t choice = next_random(&writer->random), bits = next_random(&writer->random);
    uint64_t id = (choice >> 8) % (choice & 16 ? 4000 : 40);
    struct store_key key = store_key(session, &id, sizeof id);
    struct store_attrs attrs = {.flags = (uint32_t)(bits % MAX_TEXT) * TOPICS + topic};
    size_t len = 1 + (bits >> 32) % (id % 16 ? 3000 : MAX_TEXT);
    struct store_item item;

    store_prepare_put(session, key.hash, text_at(attrs.flags), len);
    store_want(session, key.hash);
    store_lock(session);
    if (choice % 4 == 0 || !store_get(session, &key, &item)) {
        writer->refused += store_put(session, &key, text_at(attrs.flags), len, &attrs) != STORE_OK;
    } else if (choice % 16 == 1) { /* expands the value, and leaves its bytes the same */
        writer->refused += store_patch(session, &key, 0, text_at(item.attrs.flags), 1) != STORE_OK;
    } else if (choice % 2 && item.is_compressed) {
        stream_text(writer, &item);
    } else {
        store_read(session, &item, 0, item.size, writer->value);
        writer->torn += memcmp(writer->value, text_at(item.attrs.flags), item.size) != 0;
    }
    store_forget_prepared(session);
    store_unlock(session);
}

static void *run_text_writer(void *context)
{
    struct writer *writer = context;

    for (size_t step = 0; step < STEPS; step++) {
        store_set_time(writer->session, ++now);
        use_text(writer);
        store_compress(writer->session);
        if (step % 32 == 0) {
            store_tick(writer->session);
            store_maintain(writer->session);
        }
    }
    return NULL;
}

TEST(values_stay_whole_while_threads_compress_expand_and_retrain)
{
    struct fixture f = fixture_open(LIMIT, SHARDS / 2, store_policies);
    uint64_t first_trained = 0;

    store_set_compression(f.store, true);
    for (unsigned round = 0; round < 10 * TOPICS; round++) {
        topic = round % TOPICS;
        compressible_fill(texts[topic], sizeof *texts, topic, topic);
        store_unlock(f.session);
        run_writers(f.store, run_text_writer);

        uint64_t trained = stats_of(f.session).compression.trained;

        if (round >= TOPICS && first_trained && trained > first_trained + 1)
            break;
        first_trained = first_trained ? first_trained : trained;
    }
    assert_true(first_trained && stats_of(f.session).compression.trained > first_trained + 1);
    assert_true(writers->streamed > 0);
    fixture_close(&f);
}
