#include "server/replication/full_copy.h"

#include "protocol/number.h"
#include "protocol/reply.h"
#include "server/system/memory.h"
#include "store/heap.h"
#include "store/operation.h"

#define PART_BYTES (64 * KIB)
#define KEYS_PER_SLICE 64
/* Clients can replace large keys faster than their parts are sent. After this many such changes,
 * a key is sent in one step, so that the copy ends. */
#define MAX_SETBACKS 32

bool full_copy_open(struct full_copy *copy, struct feed *feed, struct peer *peer,
                    const struct slot_set *slots)
{
    *copy =
        (struct full_copy){feed,
                           slots,
                           .mutex = PTHREAD_MUTEX_INITIALIZER,
                           .peer = peer,
                           .reader.client = &peer->client,
                           .frame = output_fixed(memory_alloc(PEER_FRAME_BYTES), PEER_FRAME_BYTES)};
    TAILQ_INIT(&copy->large_keys);
    records_init(&copy->slice, &feed->server->clock,
                 RELAXED_LOAD(feed->limit) + config_max_value(&peer->config));
    peer_lock_all(peer);

    bool is_open = copy->frame.data && (copy->bit = feed_open(feed, peer->session, &copy->queue)) &&
                   feed_join(feed, &copy->queue, &copy->reader, FEED_END);

    store_unlock(peer->session);
    return is_open || fail(&peer->err, "there is no memory for a copy");
}

void full_copy_close(struct full_copy *copy)
{
    feed_close(copy->feed, copy->peer->session, copy->bit);
    copy->bit = 0;
}

static void remove_large_key(struct full_copy *copy, struct large_key *large)
{
    pthread_mutex_lock(&copy->mutex);
    TAILQ_REMOVE(&copy->large_keys, large, link);
    atomic_fetch_sub(&copy->large_count, 1);
    pthread_mutex_unlock(&copy->mutex);
    memory_free(large);
}

void full_copy_free(struct full_copy *copy)
{
    if (copy->bit) {
        peer_lock_all(copy->peer);
        full_copy_close(copy);
        store_unlock(copy->peer->session);
    }
    feed_leave(copy->feed, &copy->reader);
    records_rewind(&copy->slice, 0);
    memory_free(copy->frame.data);
    while (!TAILQ_EMPTY(&copy->large_keys))
        remove_large_key(copy, TAILQ_FIRST(&copy->large_keys));
    feed_free(copy->feed, &copy->queue);
}

static bool includes(const struct full_copy *copy, const char *key, size_t len)
{
    return !copy->slots || slot_set_has(copy->slots, key_slot((struct slice){key, len}));
}

bool full_copy_has_passed(struct full_copy *copy, const struct store_change *change,
                          struct large_key **large)
{
    *large = NULL;
    if (store_cursor_of(copy->feed->server->store, change->key.hash) >=
            RELAXED_LOAD(copy->cursors[change->table]) ||
        !includes(copy, change->key.data, change->key.len))
        return false;
    if (!RELAXED_LOAD(copy->large_count))
        return true;
    pthread_mutex_lock(&copy->mutex);
    TAILQ_FOREACH (*large, &copy->large_keys, link) {
        if ((*large)->key.hash == change->key.hash && (*large)->table == change->table &&
            slice_equals((struct slice){(*large)->name, (*large)->key.len},
                         (struct slice){change->key.data, change->key.len}))
            break;
    }
    pthread_mutex_unlock(&copy->mutex);
    return true;
}

static unsigned first_unfinished_table(const struct full_copy *copy)
{
    unsigned table = 0;

    while (table < STORE_DATABASES && RELAXED_LOAD(copy->cursors[table]) == STORE_SCAN_END)
        table++;
    return table;
}

/* A collection that has pages of its own may have compressed its elements. */
static size_t size_to_send(const struct found_key *found)
{
    size_t footprint = store_footprint(found->session, &found->item);
    size_t size = MAX(found->item.size, footprint);
    struct collection collection;

    if (found->item.attrs.type == STORE_STRING || footprint < found->item.size + STORE_PAGE_BYTES)
        return size;
    if (collection_open_item(&collection, found->session, found->key, &found->item) == STORE_OK)
        size = MAX(size, collection.bytes);
    collection_close(&collection);
    return size;
}

bool full_copy_sets_aside(struct full_copy *copy, unsigned table, const struct found_key *found)
{
    const struct store_key *key = found->key;

    if (size_to_send(found) <= 2 * PART_BYTES ||
        (first_unfinished_table(copy) == STORE_DATABASES &&
         atomic_fetch_add(&copy->late_keys, 1) >= MAX_SETBACKS))
        return false;

    struct large_key *large = memory_alloc(sizeof *large + key->len);

    if (!large)
        return false;
    *large = (struct large_key){.table = table, .key = {large->name, key->len, key->hash}};
    memcpy(large->name, key->data, key->len);
    pthread_mutex_lock(&copy->mutex);
    TAILQ_INSERT_TAIL(&copy->large_keys, large, link);
    atomic_fetch_add(&copy->large_count, 1);
    pthread_mutex_unlock(&copy->mutex);
    return true;
}

static struct route route_of(const struct full_copy *copy, const struct store_session *session)
{
    return (struct route){copy->bit, (int)store_selected(session)};
}

static void add_next_part(struct full_copy *copy, struct store_session *session)
{
    pthread_mutex_lock(&copy->mutex);

    struct large_key *large = TAILQ_FIRST(&copy->large_keys);

    pthread_mutex_unlock(&copy->mutex);

    struct found_key found = {session, &large->key, {0}};
    bool is_last = true;

    store_want(session, large->key.hash);
    store_lock(session);
    store_select_table(session, large->table);
    store_keep(session, large->key.hash);
    if (large->undos != RELAXED_LOAD(copy->undos))
        large_key_set_back(large, 0);
    large->undos = RELAXED_LOAD(copy->undos);
    if (store_peek(session, found.key, &found.item))
        is_last = records_add_part(&copy->slice, route_of(copy, session), &found, &large->progress,
                                   large->setbacks < MAX_SETBACKS ? PART_BYTES : SIZE_MAX);
    else
        records_begin(&copy->slice, route_of(copy, session), "DEL", found.key);
    if (is_last)
        remove_large_key(copy, large);
}

struct scan_step {
    struct full_copy *copy;
    struct store_session *session;
    unsigned table;
    char name[STORE_MAX_KEY];
};

/* The keys are kept until the cursor has passed them, since no eviction is sent before that. */
static bool add_key(void *context, const struct store_item *item)
{
    struct scan_step *step = context;
    struct full_copy *copy = step->copy;
    size_t len = store_key_len(step->session, item);

    store_read_key(step->session, item, step->name);
    if (!includes(copy, step->name, len))
        return true;

    struct store_key key = store_key(step->session, step->name, len);
    struct found_key found = {step->session, &key, *item};

    store_keep(step->session, key.hash);
    store_peek(step->session, &key, &found.item); /* keeping may have moved its pieces */
    if (!full_copy_sets_aside(copy, step->table, &found))
        records_add_part(&copy->slice, route_of(copy, step->session), &found, &(uint64_t){0},
                         SIZE_MAX);
    return copy->slice.out.len < PART_BYTES;
}

static void scan_slice(struct full_copy *copy, struct store_session *session, unsigned table)
{
    struct scan_step step;

    step.copy = copy;
    step.session = session;
    step.table = table;

    uint64_t cursor = store_scan_table(session, table, RELAXED_LOAD(copy->cursors[table]),
                                       KEYS_PER_SLICE, add_key, &step);

    RELAXED_STORE(copy->cursors[table], cursor);
}

bool full_copy_step(struct full_copy *copy)
{
    struct store_session *session = copy->peer->session;
    unsigned table = first_unfinished_table(copy);

    if (atomic_load(&copy->large_count))
        add_next_part(copy, session);
    else if (table < STORE_DATABASES)
        scan_slice(copy, session, table);
    else
        return false;
    copy->slice_at = feed_select_again(copy->feed, &copy->queue);
    store_commit(session);
    store_unlock(session);
    store_yield(session);
    return true;
}

/* Sending. */

static bool send_frame(struct full_copy *copy)
{
    struct peer *peer = copy->peer;

    if (copy->frame.len && !peer_write(peer, copy->frame.data, copy->frame.len))
        return false;
    copy->sent += copy->frame.len;
    copy->frame.len = 0;
    if (peer->meanwhile)
        peer->meanwhile(peer);
    peer_read_clock(peer);
    return !peer_is_killed(peer);
}

static bool send_queue(struct full_copy *copy, uint64_t until)
{
    struct output *frame = &copy->frame;

    while (copy->reader.offset < until && !peer_is_killed(copy->peer)) {
        frame->len +=
            feed_read(copy->feed, copy->peer->session, &copy->reader, frame->data + frame->len,
                      MIN(until - copy->reader.offset, frame->capacity - frame->len));
        if (frame->len == frame->capacity && !send_frame(copy))
            return false;
    }
    return !peer_is_killed(copy->peer);
}

static bool send_bytes(struct full_copy *copy, const char *bytes, size_t len)
{
    struct output *frame = &copy->frame;

    for (size_t done = 0, part; done < len; done += part) {
        part = MIN(len - done, frame->capacity - frame->len);
        output_append(frame, bytes + done, part);
        if (frame->len == frame->capacity && !send_frame(copy))
            return false;
    }
    return true;
}

static bool send_slice(struct full_copy *copy)
{
    const struct record *record;
    bool is_ok = !copy->slice.out.failed || fail(&copy->peer->err, "there is no memory for a copy");
    int db = NO_DB;

    for (size_t at = 0; is_ok && (record = records_next(&copy->slice, &at));) {
        char head[4 * MAX_INT_TEXT], number[MAX_INT_TEXT];
        struct output out = output_fixed(head, sizeof head);

        if (record->route.db != db) {
            db = record->route.db;
            reply_array(&out, 2);
            reply_string(&out, "SELECT");
            reply_bulk(&out, (struct slice){number, format_int(number, db)});
        }
        reply_array(&out, record->argc);
        is_ok = send_bytes(copy, head, out.len) &&
                send_bytes(copy, (const char *)(record + 1), record->len);
    }
    records_rewind(&copy->slice, 0);
    return is_ok;
}

bool full_copy_send(struct full_copy *copy, bool flushes)
{
    return send_queue(copy, copy->slice_at) && send_slice(copy) &&
           send_queue(copy, copy->reader.offset + feed_unread(copy->feed, &copy->reader)) &&
           (!flushes || send_frame(copy));
}

bool full_copy_send_mark(struct peer *peer, uint64_t offset)
{
    char text[MAX_INT_TEXT + 1] = "";

    format_uint(text, offset);
    return peer_send(peer, (const char *[]){"REPLCONF", "copied", text, NULL});
}
