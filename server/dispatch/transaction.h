/* What MULTI and WATCH keep for a client. One that uses neither has no transaction, and costs one
 * test of a pointer. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/dispatch/dispatch.h"
#include "server/state/buffer.h"

struct transaction {
    bool is_open;   /* between MULTI and EXEC */
    bool has_error; /* a command could not be queued */
    bool may_grow;  /* some queued command may need memory */
    size_t count;
    struct buffer queue, watches;
};

static inline bool is_queueing(const struct client *client)
{
    return client->transaction && client->transaction->is_open;
}

/* If these two return false, the call has been answered or is to wait. */
bool transaction_open_or_error(struct call *call);
/* Watches all of the call's keys, or none. */
bool transaction_watch_or_error(struct call *call);

/* Keeps a copy of the request, and answers it. */
void transaction_queue(struct call *call, const struct request *request);
/* A command has been refused, so an open transaction must not run. */
void transaction_flag_error(struct client *client);

/* Drops the queue and the watches. It locks the shards that those need. */
void transaction_discard(struct call *call);

/* Takes the transaction from its client to run it, and locks every shard that it needs. It must
 * then be freed, or put back to be run later. NULL if the call is to run again later. */
struct transaction *transaction_take(struct call *call);
void transaction_free(struct call *call, struct transaction *transaction);
void transaction_put_back(struct client *client, struct transaction *transaction);
/* Ends the watches. True if a watched key has changed. */
bool transaction_watch_dirty(struct call *call, struct transaction *transaction);
/* The request at `*at`, which starts at 0 and moves on; or NULL after the last. */
const struct request *transaction_next(const struct transaction *transaction, size_t *at);
