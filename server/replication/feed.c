#include "server/replication/feed.h"

#include "protocol/number.h"
#include "server/system/memory.h"
#include "store/heap.h"
#include "store/util/bits.h"

#define SLACK_SHARE 128 /* of maxmemory */
#define MIN_SLACK (4 * BACKLOG_BLOCK_BYTES)
#define MAX_SLACK (4 * MIB)
#define FREED_AT_ONCE 256

void feed_init(struct feed *feed, struct server *server)
{
    *feed = (struct feed){.server = server, .mutex = PTHREAD_MUTEX_INITIALIZER};
    feed_maintain(feed, &server->config);
}

/* Memory. */

static void trim(struct feed *feed, struct backlog *queue)
{
    for (size_t left = FREED_AT_ONCE; left && backlog_room(queue) > feed->slack + MIN_SLACK;
         left--) {
        memory_free(backlog_take_block(queue));
        feed->blocks--;
    }
}

void feed_maintain(struct feed *feed, const struct config *config)
{
    pthread_mutex_lock(&feed->mutex);
    feed->slack = CLAMP((size_t)config->maxmemory / SLACK_SHARE, MIN_SLACK, MAX_SLACK);
    feed->backlog.history = config_backlog_size(config);
    RELAXED_STORE(feed->limit, config_replica_limit(config));
    FOR_EACH_BIT (number, RELAXED_LOAD(feed->open_queues))
        trim(feed, feed->queues[number]);
    pthread_mutex_unlock(&feed->mutex);
}

/* When keys cannot be evicted, the little that they leave free is needed for clients. A queue may
 * then hold little more than the `bytes` that come next. */
static bool may_grow(const struct feed *feed, const struct store_session *session,
                     const struct backlog *queue, size_t bytes)
{
    return queue->blocks < BACKLOG_MIN_BLOCKS ||
           (feed->blocks * BACKLOG_BLOCK_BYTES < RELAXED_LOAD(feed->limit) &&
            (queue->blocks * BACKLOG_BLOCK_BYTES < feed->slack + MAX(feed->slack, bytes) ||
             !store_is_full(session)));
}

/* Releases the mutex while it allocates. */
static void make_room(struct feed *feed, struct store_session *session, struct backlog *queue,
                      size_t bytes)
{
    while (backlog_room(queue) < bytes && may_grow(feed, session, queue, bytes)) {
        pthread_mutex_unlock(&feed->mutex);

        struct backlog_block *block = store_alloc(session, sizeof *block);

        pthread_mutex_lock(&feed->mutex);
        if (!block)
            return;
        backlog_add_block(queue, block);
        feed->blocks++;
    }
}

/* Opening and closing. */

static void set_open(struct feed *feed, struct store_session *session, unsigned queues)
{
    atomic_store(&feed->open_queues, queues);
    store_observe_edits(session, queues);
}

unsigned feed_open(struct feed *feed, struct store_session *session, struct backlog *queue)
{
    unsigned open = RELAXED_LOAD(feed->open_queues);
    size_t number = queue == &feed->backlog ? 0 : lowest_bit(~(open | TO_BACKLOG));

    if (number == MAX_QUEUES || open & BIT(number))
        return number ? 0 : TO_BACKLOG;
    pthread_mutex_lock(&feed->mutex);
    make_room(feed, session, queue, MIN_SLACK);
    if (queue->blocks >= BACKLOG_MIN_BLOCKS) {
        backlog_restart(queue);
        feed->queues[number] = queue;
        set_open(feed, session, open |= (unsigned)BIT(number));
    }
    pthread_mutex_unlock(&feed->mutex);
    return open & (unsigned)BIT(number);
}

void feed_close(struct feed *feed, struct store_session *session, unsigned bits)
{
    pthread_mutex_lock(&feed->mutex);
    set_open(feed, session, RELAXED_LOAD(feed->open_queues) & ~bits);
    pthread_mutex_unlock(&feed->mutex);
}

void feed_free(struct feed *feed, struct backlog *queue)
{
    pthread_mutex_lock(&feed->mutex);
    feed->blocks -= queue->blocks;
    backlog_free(queue);
    pthread_mutex_unlock(&feed->mutex);
}

/* Writing. */

static void append_header(struct backlog *queue, char mark, size_t count)
{
    char header[1 + MAX_INT_TEXT + 2] = {mark};
    size_t len = 1 + format_uint(header + 1, count);

    memcpy(header + len, "\r\n", 2);
    backlog_append(queue, header, len + 2);
}

static void append_arguments(struct backlog *queue, const struct slice *argv, size_t argc)
{
    for (size_t i = 0; i < argc; i++) {
        append_header(queue, '$', argv[i].len);
        backlog_append(queue, argv[i].data, argv[i].len);
        backlog_append(queue, "\r\n", 2);
    }
}

static void append_command(struct backlog *queue, const struct slice *argv, size_t argc)
{
    append_header(queue, '*', argc);
    append_arguments(queue, argv, argc);
}

static void append_field(struct backlog *queue, const struct store_change *change)
{
    char part[KIB];

    append_header(queue, '$', change->field->len);
    for (size_t done = 0, len; (len = MIN(change->field->len - done, sizeof part)); done += len) {
        collection_copy_slice(change->session, paged_slice_part(*change->field, done, len), part);
        backlog_append(queue, part, len);
    }
    backlog_append(queue, "\r\n", 2);
}

static void append_word(struct backlog *queue, const char *word)
{
    append_command(queue, (struct slice[]){slice_of(word)}, 1);
}

static void select_db(struct backlog *queue, int db)
{
    char text[MAX_INT_TEXT];

    if (db == NO_DB || db == queue->db)
        return;
    append_command(queue, (struct slice[]){slice_of("SELECT"), {text, format_int(text, db)}}, 2);
    queue->db = db;
}

/* A replica serves nothing during its copy, so only the backlog needs transactions. */
static bool needs_transaction(const struct records *records)
{
    const struct record *record;
    size_t commands = 0;

    if (!records->last) /* there is only one */
        return false;
    for (size_t at = 0; commands < 2 && (record = records_next(records, &at));)
        commands += record->route.queues & TO_BACKLOG && strcmp(record->verb, "ECHO") != 0;
    return commands > 1;
}

static void append_records(struct backlog *queue, size_t number, const struct records *records)
{
    bool is_transaction = !number && needs_transaction(records);
    const struct record *record;

    if (is_transaction)
        append_word(queue, "MULTI");
    for (size_t at = 0; (record = records_next(records, &at));) {
        if (!(record->route.queues & BIT(number)))
            continue;
        select_db(queue, record->route.db);
        append_header(queue, '*', record->argc);
        backlog_append(queue, record + 1, record->len);
    }
    if (is_transaction)
        append_word(queue, "EXEC");
}

static void note_change(struct feed *feed, size_t number)
{
    if (!number)
        feed->changed_until = feed->backlog.end;
    backlog_wake(feed->queues[number], false);
}

void feed_commit(struct feed *feed, struct store_session *session, struct records *records)
{
    /* Framing adds less than each record's own header, which is not sent. */
    size_t bytes = records->out.failed ? 0 : records->out.len + MIN_SLACK;

    pthread_mutex_lock(&feed->mutex);
    FOR_EACH_BIT (number, records->queues & RELAXED_LOAD(feed->open_queues))
        make_room(feed, session, feed->queues[number], bytes);
    FOR_EACH_BIT (number, records->queues & RELAXED_LOAD(feed->open_queues)) {
        if (records->out.failed)
            backlog_restart(feed->queues[number]);
        else
            append_records(feed->queues[number], number, records);
        note_change(feed, number);
    }
    pthread_mutex_unlock(&feed->mutex);
    records_rewind(records, 0);
}

void feed_add_now(struct feed *feed, struct route route, const struct slice *argv, size_t argc,
                  const struct store_change *field)
{
    pthread_mutex_lock(&feed->mutex);
    FOR_EACH_BIT (number, route.queues & RELAXED_LOAD(feed->open_queues)) {
        select_db(feed->queues[number], route.db);
        append_header(feed->queues[number], '*', argc + (field != NULL));
        append_arguments(feed->queues[number], argv, argc);
        if (field)
            append_field(feed->queues[number], field);
        note_change(feed, number);
    }
    pthread_mutex_unlock(&feed->mutex);
}

void feed_ping(struct feed *feed)
{
    pthread_mutex_lock(&feed->mutex);
    FOR_EACH_BIT (number, RELAXED_LOAD(feed->open_queues)) {
        append_word(feed->queues[number], "PING");
        backlog_wake(feed->queues[number], false);
    }
    pthread_mutex_unlock(&feed->mutex);
}

uint64_t feed_ask_offsets(struct feed *feed)
{
    const struct slice getack[] = {slice_of("REPLCONF"), slice_of("GETACK"), slice_of("*")};

    pthread_mutex_lock(&feed->mutex);

    uint64_t offset = feed->changed_until;

    if (feed_has_backlog(feed) && feed->asked_until != offset) {
        feed->asked_until = offset;
        append_command(&feed->backlog, getack, COUNT_OF(getack));
        backlog_wake(&feed->backlog, true);
    }
    pthread_mutex_unlock(&feed->mutex);
    return offset;
}

/* Reading. */

bool feed_join(struct feed *feed, struct backlog *queue, struct backlog_reader *reader,
               uint64_t offset)
{
    pthread_mutex_lock(&feed->mutex);

    bool has_joined = backlog_join(queue, reader, offset == FEED_END ? queue->end : offset);

    queue->db = NO_DB;
    feed->asked_until = 0;
    pthread_mutex_unlock(&feed->mutex);
    return has_joined;
}

void feed_leave(struct feed *feed, struct backlog_reader *reader)
{
    pthread_mutex_lock(&feed->mutex);
    backlog_leave(reader);
    pthread_mutex_unlock(&feed->mutex);
}

size_t feed_read(struct feed *feed, struct store_session *session, struct backlog_reader *reader,
                 char *to, size_t max)
{
    pthread_mutex_lock(&feed->mutex);

    size_t len = backlog_read(reader, to, max);

    if (reader->block)
        make_room(feed, session, reader->backlog, feed->slack);
    pthread_mutex_unlock(&feed->mutex);
    return len;
}

size_t feed_unread(struct feed *feed, const struct backlog_reader *reader)
{
    pthread_mutex_lock(&feed->mutex);

    size_t len = reader->block ? reader->backlog->end - reader->offset : 0;

    pthread_mutex_unlock(&feed->mutex);
    return len;
}

uint64_t feed_select_again(struct feed *feed, struct backlog *queue)
{
    pthread_mutex_lock(&feed->mutex);

    uint64_t end = queue->end;

    queue->db = NO_DB;
    pthread_mutex_unlock(&feed->mutex);
    return end;
}

struct feed_status feed_status(struct feed *feed)
{
    pthread_mutex_lock(&feed->mutex);

    struct feed_status status = {feed->backlog.start, feed->backlog.end, feed->changed_until,
                                 feed->blocks * sizeof(struct backlog_block)};

    pthread_mutex_unlock(&feed->mutex);
    return status;
}
