/* The queues of commands for replicas. The first is the backlog, which has every change, and which
 * all replicas read once they are whole. Each full copy has a queue of its own until then.
 *
 * A change is added with its key's shard still locked, so each key's changes are in order. Queues
 * are opened and closed with every shard locked, so any one shard keeps them as they are. Nothing
 * is allocated while the mutex is held, since evictions take it too. */
#pragma once

#include "server/replication/backlog.h"
#include "server/replication/command_records.h"
#include "server/state/server.h"
#include "store/changes.h"

#define MAX_QUEUES 17
#define TO_BACKLOG 1U /* in a route */

struct feed {
    struct server *server;
    _Atomic unsigned open_queues; /* a bit for each */
    _Atomic size_t limit;         /* on the bytes of all queues */

    pthread_mutex_t mutex;
    struct backlog *queues[MAX_QUEUES];
    struct backlog backlog;
    size_t blocks;          /* of all queues */
    size_t slack;           /* the room that each should have, for evictions */
    uint64_t changed_until; /* the backlog's end after its last change, and before any pings */
    uint64_t asked_until;   /* the same, when replicas were last asked how far they are */
};

static inline bool feed_has_backlog(const struct feed *feed)
{
    return RELAXED_LOAD(feed->open_queues) & TO_BACKLOG;
}

void feed_init(struct feed *feed, struct server *server);
/* Applies the settings, and frees blocks that are no longer needed. */
void feed_maintain(struct feed *feed, const struct config *config);

/* Opens `feed->backlog`, unless it is open, or a copy's zeroed queue. Returns the queue's bit, or 0
 * if there is no memory or no free number. */
unsigned feed_open(struct feed *feed, struct store_session *session, struct backlog *queue);
/* Stops adding to the queues in `bits`. What they hold can still be read. */
void feed_close(struct feed *feed, struct store_session *session, unsigned bits);
/* Frees a closed queue, and disconnects its readers. */
void feed_free(struct feed *feed, struct backlog *queue);

/* Adds the records to their queues, as one transaction, and empties them. It may evict first. If
 * they are not complete, their queues' readers are disconnected instead. */
void feed_commit(struct feed *feed, struct store_session *session, struct records *records);
/* Adds one command, and allocates nothing. `field`, unless it is NULL, is a last argument. */
void feed_add_now(struct feed *feed, struct route route, const struct slice *argv, size_t argc,
                  const struct store_change *field);
void feed_ping(struct feed *feed);
/* Has the replicas report their offsets at once, and returns the one that is up to date. */
uint64_t feed_ask_offsets(struct feed *feed);

/* Has a reader start at an offset of a queue, or at FEED_END. False if that is not there. */
#define FEED_END UINT64_MAX
bool feed_join(struct feed *feed, struct backlog *queue, struct backlog_reader *reader,
               uint64_t offset);
void feed_leave(struct feed *feed, struct backlog_reader *reader);
/* Like backlog_read(). It then gives the queue its slack again, which may evict. */
size_t feed_read(struct feed *feed, struct store_session *session, struct backlog_reader *reader,
                 char *to, size_t max);
size_t feed_unread(struct feed *feed, const struct backlog_reader *reader);
/* Returns the queue's end, from which it can be read whatever database is selected. */
uint64_t feed_select_again(struct feed *feed, struct backlog *queue);

struct feed_status {
    uint64_t start, end, changed_until;
    size_t bytes;
};

struct feed_status feed_status(struct feed *feed);
