#include "server/dispatch/transaction.h"

#include "server/base/memory.h"
#include "store/invariant.h"
#include "store/watch.h"

#define MOST_AHEAD MIB

/* Both buffers hold records that start with their size. They move as they grow, so the pointers in
 * a record are set only when it is used. */

/* Followed by the request's argv, its hashes and the bytes of its arguments. */
struct queued {
    size_t size;
    struct request request;
};

struct watch {
    size_t size;
    struct store_watch state;
    struct store_key key;
    unsigned db;
    char bytes[];
};

#define FOR_EACH_RECORD(record, buffer)                                                    \
    for (size_t at_ = 0; at_ < (buffer).end && ((record) = (void *)((buffer).data + at_)); \
         at_ += (record)->size)

static size_t aligned(size_t size)
{
    return round_up(size, alignof(uint64_t));
}

static struct account account_of(const struct call *call)
{
    return (struct account){&call->server->budget, call->client, call->now};
}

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
    struct account account = account_of(call);
    size_t least = buffer->end + bytes;
    size_t most = config_client_budget(&call->config) / 4 * 3; /* requests must still come in */
    enum claim_result claim = CLAIM_TOO_LARGE;

    if (least <= most)
        claim = buffer_claim_more(buffer, least, MIN(least + MIN(least / 4, MOST_AHEAD), most),
                                  holds_much_besides(call->client, buffer), &account);
    if (claim == CLAIM_MUST_WAIT)
        return call_wait(call, least - buffer->claim);
    if (claim == CLAIM_TOO_LARGE)
        return call_error(call, "ERR transaction is too large for maxmemory-clients (%zu bytes)",
                          config_client_budget(&call->config));
    return buffer_grow(buffer, buffer->claim) || call_error(call, OOM_ERROR);
}

void transaction_spoil(struct client *client)
{
    if (is_queueing(client))
        client->transaction->is_spoiled = true;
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
    size = aligned(size);

    /* What will never run need not be kept. */
    if (!transaction->is_spoiled) {
        bool is_full = request->command->flags & GROWS && store_is_full(call->store);

        if (is_full ? !call_error(call, OOM_ERROR) : !room_or_error(call, queue, size)) {
            transaction->is_spoiled = !call->out->failed;
            return;
        }
        copy_request((struct queued *)(queue->data + queue->end), size, request);
        queue->end += size;
        set_count(call->client, transaction->count + 1);
    }
    reply_status(call->out, "QUEUED");
}

static void want_watched(struct call *call, const struct transaction *transaction)
{
    const struct watch *watch;

    FOR_EACH_RECORD (watch, transaction->watches)
        store_want(call->store, watch->key.hash);
}

/* Ends the watches after the first `kept` bytes. True if one of their keys has changed. */
static bool end_watches_after(struct call *call, struct buffer *watches, size_t kept)
{
    struct account account = account_of(call);
    struct watch *watch;
    bool changed = false;

    for (size_t at = kept; at < watches->end; at += watch->size) {
        watch = (struct watch *)(watches->data + at);
        watch->key.data = watch->bytes;
        store_select(call->store, watch->db);
        changed |= store_unwatch(call->store, &watch->key, &watch->state);
    }
    store_select(call->store, RELAXED_LOAD(call->client->db));
    watches->end = kept;
    if (!kept)
        buffer_free(watches, &account);
    return changed;
}

bool transaction_end_watches(struct call *call, struct transaction *transaction)
{
    return end_watches_after(call, &transaction->watches, 0);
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
    struct account account = account_of(call);

    buffer_free(&transaction->queue, &account);
    memory_free(transaction);
}

void transaction_discard(struct call *call)
{
    struct transaction *transaction = detach(call->client);

    if (!transaction)
        return;
    want_watched(call, transaction);
    store_lock(call->store);
    transaction_end_watches(call, transaction);
    transaction_free(call, transaction);
}

struct transaction *transaction_take(struct call *call)
{
    struct transaction *transaction = detach(call->client);
    struct queued *queued;

    want_watched(call, transaction);
    FOR_EACH_RECORD (queued, transaction->queue) {
        unpack(queued);
        request_want(&queued->request, call->store);
    }
    call_lock(call);
    return transaction;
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

/* The size includes what the store allocates, so that the budget pays for that too. */
static size_t watch_size(struct slice key)
{
    return aligned(sizeof(struct watch) + key.len + STORE_WATCH_BYTES);
}

static bool watch_or_error(struct call *call, struct buffer *watches, size_t at)
{
    INVARIANT(watches->data);

    struct watch *watch = (struct watch *)(watches->data + watches->end);

    *watch = (struct watch){
        .size = watch_size(call->argv[at]),
        .key = call_key(call, at),
        .db = RELAXED_LOAD(call->client->db),
    };
    memcpy(watch->bytes, watch->key.data, watch->key.len);
    if (!store_watch(call->store, &watch->key, &watch->state))
        return call_error(call, OOM_ERROR);
    watches->end += watch->size;
    return true;
}

bool transaction_watch_or_error(struct call *call)
{
    struct transaction *transaction = transaction_or_error(call);
    size_t bytes = 0;

    for (size_t at = 1; at < call->argc; at++)
        bytes += watch_size(call->argv[at]);
    if (!transaction || !room_or_error(call, &transaction->watches, bytes))
        return false;

    size_t earlier = transaction->watches.end;

    for (size_t at = 1; at < call->argc; at++) {
        if (!watch_or_error(call, &transaction->watches, at)) {
            end_watches_after(call, &transaction->watches, earlier);
            return false;
        }
    }
    return true;
}
