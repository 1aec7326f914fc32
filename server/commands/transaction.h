/* MULTI and WATCH. A client that uses neither has no transaction, and costs one test of a pointer.
 */
#pragma once

#include "server/commands/dispatch.h"
#include "server/core/buffer.h"

struct transaction {
    bool is_open;    /* between MULTI and EXEC */
    bool is_spoiled; /* a command could not be queued */
    size_t count;
    struct buffer queue, watches;
};

static inline bool is_queueing(const struct client *client)
{
    return client->transaction && client->transaction->is_open;
}

/* Keeps a copy of the request, and answers it. */
void transaction_queue(struct call *call, const struct request *request);
/* A command has been refused, so an open transaction must not run. */
void transaction_spoil(struct client *client);

/* Drops the queue and the watches. It locks the shards that those need. */
void transaction_discard(struct call *call);
