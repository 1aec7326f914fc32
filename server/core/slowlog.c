#include "server/core/slowlog.h"

#include <stdio.h>

#include "protocol/reply.h"
#include "server/base/memory.h"
#include "store/bits.h"

/* Redis keeps as much of a command. */
#define MOST_ARGS 32
#define MOST_ARG_BYTES 128
#define ENTRY_MAX (8 * KIB)
#define FRAMING_MAX 64

/* All but the id is kept as it is sent, which is the same in both protocols. */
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
    char text[MOST_ARG_BYTES + FRAMING_MAX];

    if (at == MOST_ARGS - 1 && command->argc > MOST_ARGS) {
        snprintf(text, sizeof text, "... (%zu more arguments)", command->argc - at);
        arg = slice_of(text);
    } else if (at >= command->shown) {
        arg = slice_of("(redacted)");
    } else if (arg.len > MOST_ARG_BYTES) {
        int note = snprintf(text + MOST_ARG_BYTES, FRAMING_MAX, "... (%zu more bytes)",
                            arg.len - MOST_ARG_BYTES);

        arg = (struct slice){memcpy(text, arg.data, MOST_ARG_BYTES), MOST_ARG_BYTES + (size_t)note};
    }
    reply_bulk(out, arg);
}

static struct slow_entry *make_entry(const struct slow_command *command)
{
    char reply[ENTRY_MAX];
    struct output out = output_fixed(reply, sizeof reply);
    size_t argc = MIN(command->argc, MOST_ARGS);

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

void slowlog_add(struct slowlog *log, const struct slow_command *command, size_t most)
{
    struct slow_entry *entry = make_entry(command);

    if (!entry)
        return;
    pthread_mutex_lock(&log->mutex);
    entry->id = log->next_id++;
    TAILQ_INSERT_HEAD(&log->entries, entry, link);
    log->count++;
    pthread_mutex_unlock(&log->mutex);
    slowlog_trim(log, most);
}

void slowlog_trim(struct slowlog *log, size_t most)
{
    pthread_mutex_lock(&log->mutex);
    for (; log->count > most; log->count--) {
        struct slow_entry *oldest = TAILQ_LAST(&log->entries, slow_entries);

        TAILQ_REMOVE(&log->entries, oldest, link);
        memory_free(oldest);
    }
    pthread_mutex_unlock(&log->mutex);
}

size_t slowlog_count(struct slowlog *log)
{
    pthread_mutex_lock(&log->mutex);
    size_t count = log->count;
    pthread_mutex_unlock(&log->mutex);

    return count;
}

/* Writes the reply if the output has room for it already. Otherwise returns the room it needs. */
static size_t try_reply_locked(const struct slowlog *log, struct output *out, size_t count)
{
    const struct slow_entry *entry = TAILQ_FIRST(&log->entries);
    size_t room = FRAMING_MAX;

    for (size_t i = 0; i < count; i++, entry = TAILQ_NEXT(entry, link))
        room += FRAMING_MAX + entry->len;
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

void slowlog_reply(struct slowlog *log, struct output *out, size_t most)
{
    size_t room;

    do {
        pthread_mutex_lock(&log->mutex);
        room = try_reply_locked(log, out, MIN(most, log->count));
        pthread_mutex_unlock(&log->mutex);
    } while (room && output_reserve(out, room));
}
