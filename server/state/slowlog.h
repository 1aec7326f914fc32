/* The slow log: the most recent slow commands, newest first. Any worker may call these functions,
 * which take the log's mutex. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/queue.h>

#include "protocol/output.h"

struct slowlog {
    pthread_mutex_t mutex; /* never held while allocating, which may wait for a shard */
    TAILQ_HEAD(slow_entries, slow_entry) entries;
    _Atomic size_t count; /* may be read without the mutex */
    uint64_t next_id;
};

struct slow_command {
    int64_t unix_seconds, usec;
    const struct slice *argv;
    size_t argc;
    size_t shown; /* arguments from this index on are redacted */
    const char *address, *name;
};

void slowlog_init(struct slowlog *log);
/* Adds a copy of the command, and trims the log to `max` entries. The command is dropped if there
 * is no memory. */
void slowlog_add(struct slowlog *log, const struct slow_command *command, size_t max);
void slowlog_trim(struct slowlog *log, size_t max);

/* Writes up to `max` entries as the reply to SLOWLOG GET. The output fails if it cannot grow. */
void slowlog_reply(struct slowlog *log, struct output *out, size_t max);
