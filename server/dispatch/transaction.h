/* A client's queued commands (MULTI) and watched keys (WATCH). Both are claimed from the budget as
 * CLAIM_TRANSACTION. A client that uses neither has no struct transaction, and costs one pointer
 * test for each request. Only the client's own worker may call these functions. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/dispatch/dispatch.h"
#include "server/state/buffer.h"

#define EXEC_ABORTED "EXECABORT Transaction discarded because of: "

struct transaction {
    bool is_open;   /* between MULTI and EXEC */
    bool has_error; /* a command could not be queued */
    bool may_write;
    bool is_lasting; /* some queued command does what cannot be undone */
    size_t count, key_count;
    size_t reply_bytes; /* as measured by an earlier run, or 0 */
    struct buffer queue, watches;
    struct transaction *next_abandoned;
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
 * leaves them locked. If a slow script has one, the watches are abandoned instead. */
void transaction_discard(struct call *call);
/* Ends the worker's abandoned watches, as far as their shards can be had. Returns true if some
 * remain. No shard is locked afterwards. */
bool transaction_end_abandoned(struct call *call);

/* True unless the command only reads or writes keys, or publishes. */
static inline bool command_is_lasting(const struct command *command)
{
    return !(command->flags & (READS | WRITES | MAY_WRITE));
}

/* Detaches the transaction from its client for EXEC, locks the shards of all its commands and
 * watches, and keeps their keys. The caller must free it, or put it back to run later. Returns
 * NULL, with the transaction still attached, if the call must run again later. */
struct transaction *transaction_take(struct call *call);
/* Ends the watches too, whose shards must be locked. */
void transaction_free(struct call *call, struct transaction *transaction);
void transaction_put_back(struct client *client, struct transaction *transaction);
/* True if a watched key has changed. Their shards must be locked. */
bool transaction_watch_dirty(struct call *call, const struct transaction *transaction);
/* Iterates over a transaction that has been taken. `*at` starts at 0. Returns NULL after the last
 * request. */
const struct request *transaction_next(const struct transaction *transaction, size_t *at);
