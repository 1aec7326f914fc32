#include "server/push/receiver.h"

#include "protocol/reply.h"
#include "server/system/memory.h"
#include "store/util/invariant.h"

#define BLOCK_MESSAGES 30
#define MAX_HEADER 64

/* The client's worker reads from `taken` on without the mutex, and senders write at `added`. */
struct queue_block {
    struct queue_block *next;
    uint32_t taken, added;
    struct message *messages[BLOCK_MESSAGES];
};

_Static_assert(sizeof(struct queue_block) == QUEUE_BLOCK_BYTES, "hub_reserve() counts on this");

/* Messages. */

static size_t message_bytes(const struct message *message)
{
    return sizeof *message + message->len;
}

struct message *message_start(enum message_kind kind, size_t max_len, struct output *out)
{
    struct message *message = memory_alloc_for_message(sizeof *message + max_len);

    if (message)
        *message = (struct message){.references = 1, .kind = kind};
    *out = message ? output_fixed(message->bytes, max_len) : output_fixed(NULL, 0);
    return message;
}

void message_finish(struct hub *hub, struct message *message, const struct output *out)
{
    if (!message)
        return;
    INVARIANT(!out->failed);
    message->len = out->len;
    atomic_fetch_add(&hub->unsent_bytes, message_bytes(message));
}

void message_set_rest(struct message *message, struct message *rest, size_t rest_at)
{
    if (!message)
        return;
    atomic_fetch_add(&rest->references, 1);
    message->rest = rest;
    message->rest_at = rest_at;
}

void message_release(struct hub *hub, struct message *message)
{
    while (message && atomic_fetch_sub(&message->references, 1) == 1) {
        struct message *rest = message->rest;

        atomic_fetch_sub(&hub->unsent_bytes, message_bytes(message));
        memory_free(message);
        message = rest;
    }
}

static size_t length_of(const struct message *message)
{
    return message->len + (message->rest ? message->rest->len - message->rest_at : 0);
}

static void write_invalidation(struct output *out, const struct message *message)
{
    if (out->resp3)
        output_printf(out, ">2\r\n$10\r\ninvalidate\r\n");
    else
        output_printf(out, "*3\r\n$7\r\nmessage\r\n$20\r\n__redis__:invalidate\r\n");
    if (message->len)
        output_append(out, message->bytes, message->len);
    else
        reply_null(out);
}

/* RESP2 has no pushes, so only a subscriber can tell an invalidation from a reply. */
static void write_message(struct output *out, const struct message *message,
                          const struct client *client)
{
    if (message->kind == MESSAGE_INVALIDATION && !out->resp3 &&
        !RELAXED_LOAD(client->subscriptions))
        return;

    char *start = output_reserve(out, length_of(message) + MAX_HEADER);

    if (!start)
        return;
    if (message->kind == MESSAGE_INVALIDATION) {
        write_invalidation(out, message);
        return;
    }
    output_append(out, message->bytes, message->len);
    if (message->rest)
        output_append(out, message->rest->bytes + message->rest_at,
                      message->rest->len - message->rest_at);
    if (message->kind == MESSAGE_PUSH && out->resp3)
        *start = '>';
}

/* Receivers. */

static struct queue_block *new_block(void)
{
    struct queue_block *block = memory_alloc_for_message(sizeof *block);

    if (block) {
        block->next = NULL;
        block->taken = block->added = 0;
    }
    return block;
}

struct receiver *receiver_open(struct hub *hub, struct client *client)
{
    struct receiver *existing = receiver_of(client);

    if (existing)
        return existing;

    struct receiver *receiver = memory_alloc_for_message(sizeof *receiver);
    struct queue_block *block = new_block();

    if (receiver && block) {
        *receiver = (struct receiver){.references = 1,
                                      .id = client->id,
                                      .mutex = PTHREAD_MUTEX_INITIALIZER,
                                      .client = client,
                                      .first = block,
                                      .last = block};
        for (size_t interest = 0; interest < INTERESTS; interest++)
            TAILQ_INIT(&receiver->links[interest]);
        if (atomic_compare_exchange_strong(&client->receiver, &existing, receiver)) {
            atomic_fetch_add(&hub->receivers, 1);
            atomic_fetch_add(&hub->server->observers, 1);
            return receiver;
        }
    }
    memory_free(receiver);
    memory_free(block);
    return existing;
}

struct receiver *receiver_retain(struct receiver *receiver)
{
    atomic_fetch_add(&receiver->references, 1);
    return receiver;
}

void receiver_release(struct hub *hub, struct receiver *receiver)
{
    if (!receiver || atomic_fetch_sub(&receiver->references, 1) > 1)
        return;
    atomic_fetch_sub(&hub->closed_bytes, sizeof *receiver);
    pthread_mutex_destroy(&receiver->mutex);
    memory_free(receiver);
}

static void free_block(struct hub *hub, struct queue_block *block)
{
    memory_free(block);
    atomic_fetch_sub(&hub->unsent_bytes, sizeof *block);
}

/* False if the receiver is too far behind, or its queue cannot grow. One that holds three quarters
 * of the limit is refused before the others are affected. Past the limit, each may still have a
 * small share, so that a client that reads promptly is kept. */
static bool make_room(struct hub *hub, struct receiver *receiver)
{
    size_t limit = hub_limit(hub), total = RELAXED_LOAD(hub->unsent_bytes);

    if (total > limit - limit / 4 &&
        receiver->unsent_bytes >
            (total > limit ? limit / 2 / RELAXED_LOAD(hub->receivers) : limit - limit / 4))
        return false;
    if (receiver->last->added < BLOCK_MESSAGES)
        return true;
    if (!(receiver->last->next = new_block()))
        return false;
    receiver->last = receiver->last->next;
    atomic_fetch_add(&hub->unsent_bytes, QUEUE_BLOCK_BYTES);
    return true;
}

static size_t queued_bytes(const struct message *message)
{
    return sizeof *message + length_of(message) + sizeof(struct message *);
}

static void send_locked(struct hub *hub, struct receiver *receiver, struct message *message)
{
    if (!message || !make_room(hub, receiver)) {
        atomic_store(&receiver->has_missed, true);
        atomic_store(&receiver->client->close_asap, true);
        client_wake(receiver->client);
        return;
    }

    size_t unsent = RELAXED_LOAD(receiver->unsent);

    atomic_fetch_add(&message->references, 1);
    receiver->last->messages[receiver->last->added++] = message;
    receiver->unsent_bytes += queued_bytes(message);
    RELAXED_STORE(receiver->unsent, unsent + 1);
    if (!unsent)
        client_wake(receiver->client);
}

bool receiver_send(struct hub *hub, struct receiver *receiver, struct message *message)
{
    pthread_mutex_lock(&receiver->mutex);

    bool is_open = receiver->client;

    if (is_open && !RELAXED_LOAD(receiver->has_missed))
        send_locked(hub, receiver, message);
    pthread_mutex_unlock(&receiver->mutex);
    return is_open;
}

/* Writes from the first block. The mutex is not held meanwhile, since growing the output can evict
 * a key, and so send another message. Returns true if the block has no more. */
static bool deliver_block(struct hub *hub, struct receiver *receiver, struct output *out,
                          size_t max_len)
{
    struct queue_block *block = receiver->first;
    size_t count = 0, bytes = 0;

    pthread_mutex_lock(&receiver->mutex);

    size_t end = block->added;

    pthread_mutex_unlock(&receiver->mutex);
    for (; block->taken < end && out->len < max_len; block->taken++, count++) {
        struct message *message = block->messages[block->taken];

        write_message(out, message, receiver->client);
        if (out->failed)
            break;
        bytes += queued_bytes(message);
        message_release(hub, message);
    }

    bool is_done = block->taken == end;

    receiver->delivered += count;
    pthread_mutex_lock(&receiver->mutex);
    receiver->unsent_bytes -= bytes;
    RELAXED_STORE(receiver->unsent, RELAXED_LOAD(receiver->unsent) - count);
    if (block->taken == block->added && block->next) {
        receiver->first = block->next;
        free_block(hub, block);
    } else if (block->taken == block->added) {
        block->taken = block->added = 0;
    }
    pthread_mutex_unlock(&receiver->mutex);
    return is_done;
}

void receiver_deliver(struct hub *hub, struct receiver *receiver, struct output *out,
                      size_t max_len)
{
    while (atomic_load(&receiver->unsent) && deliver_block(hub, receiver, out, max_len))
        continue;
}

void receiver_hold_requests(struct receiver *receiver)
{
    receiver->due = receiver->delivered + atomic_load(&receiver->unsent);
}

/* Leaves the queue with one empty block. */
static void discard_locked(struct hub *hub, struct receiver *receiver)
{
    for (;;) {
        struct queue_block *block = receiver->first;

        while (block->taken < block->added)
            message_release(hub, block->messages[block->taken++]);
        if (!block->next)
            break;
        receiver->first = block->next;
        free_block(hub, block);
    }
    receiver->first->taken = receiver->first->added = 0;
    receiver->unsent_bytes = receiver->due = 0;
    atomic_store(&receiver->unsent, 0);
}

void receiver_discard(struct hub *hub, struct receiver *receiver)
{
    pthread_mutex_lock(&receiver->mutex);
    discard_locked(hub, receiver);
    pthread_mutex_unlock(&receiver->mutex);
}

void receiver_close(struct hub *hub, struct receiver *receiver)
{
    pthread_mutex_lock(&receiver->mutex);
    atomic_store(&receiver->client->receiver, NULL);
    receiver->client = NULL;
    discard_locked(hub, receiver);
    pthread_mutex_unlock(&receiver->mutex);

    memory_free(receiver->first);
    atomic_fetch_sub(&hub->receivers, 1);
    atomic_fetch_sub(&hub->server->observers, 1);
    atomic_fetch_add(&hub->closed_bytes, sizeof *receiver);
    receiver_release(hub, receiver);
}
