#include "server/state/slowlog.h"

#include <stdio.h>

#include "protocol/reply.h"
#include "server/system/memory.h"
#include "store/util/macros.h"

/* Commands are truncated to the same lengths as in Redis. */
#define MAX_ARGS 32
#define MAX_ARG_BYTES 128
#define MAX_ENTRY (8 * KIB)
#define MAX_FRAMING 64

/* Everything but the id is stored already encoded as a reply, which is identical in RESP2 and
 * RESP3. */
struct slow_entry {
    TAILQ_ENTRY(slow_entry) link;
    uint64_t id;
    size_t len;
    char reply[];
};

void slowlog_init(struct slowlog *log)
{
    *log = (struct slowlog){.mutex = PTHREAD_MUTEX_INITIALIZER};
    TAILQ_INIT(&log->entries);
}

static void write_arg(struct output *out, const struct slow_command *command, size_t at)
{
    struct slice arg = command->argv[at];
    char text[MAX_ARG_BYTES + MAX_FRAMING];

    if (at == MAX_ARGS - 1 && command->argc > MAX_ARGS) {
        snprintf(text, sizeof text, "... (%zu more arguments)", command->argc - at);
        arg = slice_of(text);
    } else if (at >= command->shown) {
        arg = slice_of("(redacted)");
    } else if (arg.len > MAX_ARG_BYTES) {
        int note = snprintf(text + MAX_ARG_BYTES, MAX_FRAMING, "... (%zu more bytes)",
                            arg.len - MAX_ARG_BYTES);

        arg = (struct slice){memcpy(text, arg.data, MAX_ARG_BYTES), MAX_ARG_BYTES + (size_t)note};
    }
    reply_bulk(out, arg);
}

static struct slow_entry *make_entry(const struct slow_command *command)
{
    char reply[MAX_ENTRY];
    struct output out = output_fixed(reply, sizeof reply);
    size_t argc = MIN(command->argc, MAX_ARGS);

    reply_int(&out, command->unix_seconds);
    reply_int(&out, command->usec);
    reply_array(&out, argc);
    for (size_t at = 0; at < argc; at++)
        write_arg(&out, command, at);
    reply_string(&out, command->address);
    reply_string(&out, command->name);

    struct slow_entry *entry = out.failed ? NULL : memory_alloc(sizeof *entry + out.len);

    if (entry) {
        entry->len = out.len;
        memcpy(entry->reply, reply, out.len);
    }
    return entry;
}

void slowlog_add(struct slowlog *log, const struct slow_command *command, size_t max)
{
    struct slow_entry *entry = make_entry(command);

    if (!entry)
        return;
    pthread_mutex_lock(&log->mutex);
    entry->id = log->next_id++;
    TAILQ_INSERT_HEAD(&log->entries, entry, link);
    log->count++;
    pthread_mutex_unlock(&log->mutex);
    slowlog_trim(log, max);
}

void slowlog_trim(struct slowlog *log, size_t max)
{
    pthread_mutex_lock(&log->mutex);
    for (; log->count > max; log->count--) {
        struct slow_entry *oldest = TAILQ_LAST(&log->entries, slow_entries);

        TAILQ_REMOVE(&log->entries, oldest, link);
        memory_free(oldest);
    }
    pthread_mutex_unlock(&log->mutex);
}

/* Writes the reply and returns 0 if the output already has room. Otherwise returns the room needed,
 * since the output must not allocate under the mutex. */
static size_t try_reply_locked(const struct slowlog *log, struct output *out, size_t count)
{
    const struct slow_entry *entry = TAILQ_FIRST(&log->entries);
    size_t room = MAX_FRAMING;

    for (size_t i = 0; i < count; i++, entry = TAILQ_NEXT(entry, link))
        room += MAX_FRAMING + entry->len;
    if (room > out->capacity - out->len)
        return room;

    reply_array(out, count);
    for (entry = TAILQ_FIRST(&log->entries); count--; entry = TAILQ_NEXT(entry, link)) {
        reply_array(out, 6);
        reply_int(out, (int64_t)entry->id);
        output_append(out, entry->reply, entry->len);
    }
    return 0;
}

void slowlog_reply(struct slowlog *log, struct output *out, size_t max)
{
    size_t room;

    do {
        pthread_mutex_lock(&log->mutex);
        room = try_reply_locked(log, out, MIN(max, RELAXED_LOAD(log->count)));
        pthread_mutex_unlock(&log->mutex);
    } while (room && output_reserve(out, room));
}
