/* The latest commands that were slow, newest first. */
#pragma once

#include <pthread.h>
#include <stdint.h>
#include <sys/queue.h>

#include "protocol/output.h"

struct slowlog {
    pthread_mutex_t mutex; /* never held while allocating, which may wait for a shard */
    TAILQ_HEAD(slow_entries, slow_entry) entries;
    size_t count;
    uint64_t next_id;
};

struct slow_command {
    int64_t unix_seconds, usec;
    const struct slice *argv;
    size_t argc;
    size_t shown; /* the arguments from here on are secret */
    const char *address, *name;
};

void slowlog_init(struct slowlog *log);
/* Does nothing if there is no memory. */
void slowlog_add(struct slowlog *log, const struct slow_command *command, size_t max);
void slowlog_trim(struct slowlog *log, size_t max);
size_t slowlog_count(struct slowlog *log);

/* Writes up to `max` entries as SLOWLOG GET gives them. */
void slowlog_reply(struct slowlog *log, struct output *out, size_t max);
