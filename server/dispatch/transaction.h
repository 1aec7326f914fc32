/* A client's queued commands (MULTI) and watched keys (WATCH). Both are claimed from the budget as
 * CLAIM_TRANSACTION. A client that uses neither has no struct transaction, and costs one pointer
 * test for each request. Only the client's own worker may call these functions. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/dispatch/dispatch.h"
#include "server/state/buffer.h"

struct transaction {
    bool is_open;   /* between MULTI and EXEC */
    bool has_error; /* a command could not be queued */
    bool may_write;
    bool may_grow; /* some queued command may need memory */
    size_t count;
    struct buffer queue, watches;
};

static inline bool is_queueing(const struct client *client)
{
    return client->transaction && client->transaction->is_open;
}

/* Starts MULTI. If there is no memory, replies with an error and returns false. */
bool transaction_open_or_error(struct call *call);
/* Watches all of the call's keys, whose shards must be locked, or none of them. Returns false if
 * the call has been answered with an error, or must wait for the budget. */
bool transaction_watch_or_error(struct call *call);

/* Queues a copy of the request and replies QUEUED. If the copy does not fit, either the call waits
 * for the budget, or it gets an error and EXEC will fail. */
void transaction_queue(struct call *call, const struct request *request);
/* Makes EXEC fail, because a command was refused. Does nothing outside MULTI. */
void transaction_flag_error(struct client *client);

/* Drops the client's queue and watches, if it has any. Locks the shards of the watched keys, and
 * leaves them locked. */
void transaction_discard(struct call *call);

/* Detaches the transaction from its client for EXEC, and locks the shards of all its commands and
 * watches. The caller must free it, or put it back to run later. Returns NULL, with the transaction
 * still attached, if the call must run again later. */
struct transaction *transaction_take(struct call *call);
/* The transaction's watches must have ended. */
void transaction_free(struct call *call, struct transaction *transaction);
void transaction_put_back(struct client *client, struct transaction *transaction);
/* Ends the watches, whose shards must be locked. Returns true if a watched key has changed. */
bool transaction_watch_dirty(struct call *call, struct transaction *transaction);
/* Iterates over a transaction that has been taken. `*at` starts at 0. Returns NULL after the last
 * request. */
const struct request *transaction_next(const struct transaction *transaction, size_t *at);
