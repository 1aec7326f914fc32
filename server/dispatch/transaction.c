#include "server/dispatch/transaction.h"

#include "server/base/memory.h"
#include "server/dispatch/watches.h"
#include "store/invariant.h"

#define MAX_AHEAD MIB

/* Followed by the request's argv, its hashes and the bytes of its arguments. The queue moves as it
 * grows, so the pointers are set only when it is used. */
struct queued {
    size_t size;
    struct request request;
};

static struct transaction *transaction_or_error(struct call *call)
{
    struct client *client = call->client;

    if (!client->transaction && (client->transaction = memory_alloc(sizeof *client->transaction)))
        *client->transaction = (struct transaction){0};
    if (!client->transaction)
        call_error(call, OOM_ERROR);
    return client->transaction;
}

/* Makes room for `bytes` more. If it returns false the call has been answered, or is to wait. */
static bool room_or_error(struct call *call, struct buffer *buffer, size_t bytes)
{
    struct account *account = &call->client->account;
    size_t min = buffer->end + bytes;
    size_t max = config_client_budget(&call->config) / 4 * 3; /* requests must still come in */
    size_t ample = MIN(min + MIN(min / 4, MAX_AHEAD), max);
    enum claim_result claim =
        min <= max ? buffer_claim(buffer, account, CLAIM_TRANSACTION, min, ample) : CLAIM_TOO_LARGE;

    if (claim == CLAIM_MUST_WAIT)
        return call_wait(call,
                         budget_shortage(account, claim, CLAIM_TRANSACTION, ample - buffer->claim));
    if (claim == CLAIM_TOO_LARGE)
        return call_error(call, "ERR transaction is too large for maxmemory-clients (%zu bytes)",
                          config_client_budget(&call->config));
    return buffer_grow(buffer, buffer->claim) || call_error(call, OOM_ERROR);
}

void transaction_flag_error(struct client *client)
{
    if (is_queueing(client))
        client->transaction->has_error = true;
}

static void set_count(struct client *client, size_t count)
{
    client->transaction->count = count;
    RELAXED_STORE(client->queued_plus_one, (uint32_t)count + 1);
}

/* Points the request at its own copies of the arguments, and returns where their bytes start. */
static char *unpack(struct queued *queued)
{
    struct request *request = &queued->request;
    struct slice *argv = (struct slice *)(queued + 1);

    request->argv = argv;
    request->hashes = (uint64_t *)(argv + request->argc);

    char *first = (char *)(request->hashes + request->argc), *bytes = first;

    for (size_t i = 0; i < request->argc; bytes += argv[i++].len)
        argv[i].data = bytes;
    return first;
}

static void copy_request(struct queued *queued, size_t size, const struct request *request)
{
    *queued = (struct queued){size, *request};
    memcpy(queued + 1, request->argv, request->argc * sizeof *request->argv);

    char *bytes = unpack(queued);

    memcpy(queued->request.hashes, request->hashes, request->argc * sizeof *request->hashes);
    for (size_t i = 0; i < request->argc; i++)
        bytes = mempcpy(bytes, request->argv[i].data, request->argv[i].len);
}

OUT_OF_LINE void transaction_queue(struct call *call, const struct request *request)
{
    struct transaction *transaction = call->client->transaction;
    struct buffer *queue = &transaction->queue;
    size_t size = sizeof(struct queued) + request->argc * (sizeof(struct slice) + sizeof(uint64_t));

    for (size_t i = 0; i < request->argc; i++)
        size += request->argv[i].len;
    size = round_up(size, alignof(struct queued));

    /* What will never run need not be kept. */
    if (!transaction->has_error) {
        bool is_full = request->command->flags & GROWS && store_is_full(call->store);

        if (is_full ? !call_error(call, OOM_ERROR) : !room_or_error(call, queue, size)) {
            transaction->has_error = !call->out->failed;
            return;
        }
        copy_request((struct queued *)(queue->data + queue->end), size, request);
        queue->end += size;
        transaction->may_grow |= request->command->flags & GROWS;
        set_count(call->client, transaction->count + 1);
    }
    reply_status(call->out, "QUEUED");
}

static struct transaction *detach(struct client *client)
{
    struct transaction *transaction = client->transaction;

    client->transaction = NULL;
    RELAXED_STORE(client->queued_plus_one, 0);
    return transaction;
}

void transaction_free(struct call *call, struct transaction *transaction)
{
    buffer_free(&transaction->queue, &call->client->account, CLAIM_TRANSACTION);
    memory_free(transaction);
}

void transaction_discard(struct call *call)
{
    struct transaction *transaction = detach(call->client);

    if (!transaction)
        return;
    watches_want(&transaction->watches, call->store);
    store_lock(call->store);
    watches_end(&transaction->watches, call);
    transaction_free(call, transaction);
}

struct transaction *transaction_take(struct call *call)
{
    struct transaction *transaction = detach(call->client);

    watches_want(&transaction->watches, call->store);
    for (size_t at = 0; at < transaction->queue.end;) {
        struct queued *queued = (struct queued *)(transaction->queue.data + at);

        at += queued->size;
        unpack(queued);
        request_want(&queued->request, call->store);
    }
    if (call_lock(call) && call_may_commit(call))
        return transaction;
    transaction_put_back(call->client, transaction);
    return NULL;
}

void transaction_put_back(struct client *client, struct transaction *transaction)
{
    client->transaction = transaction;
    set_count(client, transaction->count);
}

const struct request *transaction_next(const struct transaction *transaction, size_t *at)
{
    if (*at == transaction->queue.end)
        return NULL;

    const struct queued *queued = (const struct queued *)(transaction->queue.data + *at);

    *at += queued->size;
    return &queued->request;
}

bool transaction_open_or_error(struct call *call)
{
    if (!transaction_or_error(call))
        return false;
    call->client->transaction->is_open = true;
    set_count(call->client, 0);
    return true;
}

bool transaction_watch_or_error(struct call *call)
{
    struct transaction *transaction = transaction_or_error(call);

    return transaction && room_or_error(call, &transaction->watches, watches_cost(call)) &&
           (watches_add(&transaction->watches, call) || call_error(call, OOM_ERROR));
}

bool transaction_watch_dirty(struct call *call, struct transaction *transaction)
{
    /* A watched key that has to go for these writes must go before it is checked. */
    if (transaction->watches.end && transaction->may_grow)
        store_reclaim(call->store, transaction->queue.end);
    return watches_end(&transaction->watches, call);
}
