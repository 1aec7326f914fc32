#include "server/push/receiver.h"

#include "protocol/reply.h"
#include "server/system/memory.h"
#include "store/util/invariant.h"

#define BLOCK_MESSAGES 30
#define MAX_HEADER 128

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

static bool is_invalidation(const struct message *message)
{
    return message->kind == MESSAGE_INVALIDATION || message->kind == MESSAGE_BROADCAST;
}

/* The keys at the end of the output that are BCAST invalidations, to which more can be added. */
struct key_list {
    size_t start, count;
};

/* Completes the invalidation. Every key has reserved MAX_HEADER, so this cannot fail. */
static void end_keys(struct output *out, struct key_list *keys)
{
    if (keys->count)
        reply_wrap_array(out, keys->start, keys->count);
    keys->count = 0;
}

/* RESP2 has no pushes, so only a subscriber can tell an invalidation from a reply. */
static void write_invalidation(struct output *out, struct key_list *keys, struct slice key,
                               const struct client *client)
{
    if ((!out->resp3 && !RELAXED_LOAD(client->subscriptions)) ||
        !output_reserve(out, key.len + MAX_HEADER))
        return;
    if (!keys->count) {
        output_printf(out, "%s",
                      out->resp3 ? ">2\r\n$10\r\ninvalidate\r\n"
                                 : "*3\r\n$7\r\nmessage\r\n$20\r\n__redis__:invalidate\r\n");
        keys->start = out->len;
    }
    if (key.len) {
        output_append(out, key.data, key.len);
        keys->count++;
    } else {
        reply_null(out);
    }
}

static void write_message(struct output *out, struct key_list *keys, const struct message *message,
                          const struct client *client)
{
    if (message->kind != MESSAGE_BROADCAST)
        end_keys(out, keys);
    if (is_invalidation(message)) {
        write_invalidation(out, keys, (struct slice){message->bytes, message->len}, client);
        if (message->kind != MESSAGE_BROADCAST)
            end_keys(out, keys);
        return;
    }

    char *start = output_reserve(out, length_of(message));

    if (!start)
        return;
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

/* False if the receiver is too far behind, or its queue cannot grow. Writes do not wait during a
 * congestion, so their messages may pass the limits by a margin, notification-memory. A receiver
 * that has used three quarters of that is refused before the others are affected. Past the margin,
 * each may still have a small share, so that a client that reads promptly is kept. */
static bool make_room(struct hub *hub, struct receiver *receiver)
{
    size_t margin = hub_limit(hub), allowed = hub_subscriber_limit(hub) + margin - margin / 4;

    if (RELAXED_LOAD(hub->unsent_bytes) > hub_unsent_limit(hub) + margin)
        allowed = margin / 2 / RELAXED_LOAD(hub->receivers);
    if (RELAXED_LOAD(receiver->unsent_bytes) > allowed)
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

/* Adds to the counts of what is unsent, with the mutex held. Both may be negated, to subtract. */
static void count_unsent(struct hub *hub, struct receiver *receiver, size_t messages, size_t bytes)
{
    size_t old = RELAXED_LOAD(receiver->unsent), limit = hub_subscriber_limit(hub);
    size_t backlog = RELAXED_LOAD(receiver->unsent_bytes) + bytes;
    bool was_full = RELAXED_LOAD(receiver->is_full);

    RELAXED_STORE(receiver->unsent_bytes, backlog);
    RELAXED_STORE(receiver->unsent, old + messages);
    if (was_full != (backlog > (was_full ? resume_level(limit) : limit))) {
        RELAXED_STORE(receiver->is_full, !was_full);
        atomic_fetch_add(&hub->full_receivers, was_full ? (size_t)-1 : 1);
    }
    if (!old && messages)
        client_wake(receiver->client);
}

/* Returns false if the message cannot be queued. */
static bool add_locked(struct hub *hub, struct receiver *receiver, struct message *message)
{
    if (!message || !make_room(hub, receiver))
        return false;
    atomic_fetch_add(&message->references, 1);
    receiver->last->messages[receiver->last->added++] = message;
    count_unsent(hub, receiver, 1, queued_bytes(message));
    return true;
}

/* The null invalidation is a flag and not a queued message, so that it needs no memory. */
static void set_owed_null(struct hub *hub, struct receiver *receiver, bool is_owed)
{
    if (atomic_exchange(&receiver->is_owed_null, is_owed) != is_owed)
        count_unsent(hub, receiver, is_owed ? 1 : (size_t)-1, 0);
}

void receiver_send(struct hub *hub, struct receiver *receiver, struct message *message)
{
    pthread_mutex_lock(&receiver->mutex);
    if (receiver->client && !RELAXED_LOAD(receiver->has_missed) &&
        !add_locked(hub, receiver, message)) {
        atomic_store(&receiver->has_missed, true);
        client_kill(receiver->client);
    }
    pthread_mutex_unlock(&receiver->mutex);
}

bool receiver_invalidate(struct hub *hub, struct receiver *receiver, struct message *message)
{
    pthread_mutex_lock(&receiver->mutex);

    bool is_open = receiver->client;

    if (is_open && !RELAXED_LOAD(receiver->is_owed_null) &&
        (RELAXED_LOAD(receiver->is_full) || !add_locked(hub, receiver, message)))
        set_owed_null(hub, receiver, true);
    pthread_mutex_unlock(&receiver->mutex);
    return is_open;
}

/* Removes all messages, or only the invalidations, and moves the rest up. Returns how many it has
 * removed. The queue keeps at least one block. */
static size_t remove_locked(struct hub *hub, struct receiver *receiver, bool only_invalidations)
{
    struct queue_block *to = receiver->first;
    size_t count = 0, bytes = 0;
    uint32_t kept = to->taken;

    for (const struct queue_block *from = to; from; from = from->next) {
        for (uint32_t at = from->taken; at < from->added; at++) {
            struct message *message = from->messages[at];

            if (!only_invalidations || is_invalidation(message)) {
                count++;
                bytes += queued_bytes(message);
                message_release(hub, message);
                continue;
            }
            if (kept == BLOCK_MESSAGES) {
                to = to->next;
                kept = 0;
            }
            to->messages[kept++] = message;
        }
    }
    for (struct queue_block *block; (block = to->next);) {
        to->next = block->next;
        free_block(hub, block);
    }
    to->added = kept;
    receiver->last = to;
    count_unsent(hub, receiver, -count, -bytes);
    return count;
}

bool receiver_drop_invalidations(struct hub *hub, struct receiver *receiver)
{
    pthread_mutex_lock(&receiver->mutex);

    bool has_dropped = remove_locked(hub, receiver, true);

    if (has_dropped)
        set_owed_null(hub, receiver, true);
    pthread_mutex_unlock(&receiver->mutex);
    if (receiver->delivered < receiver->due)
        receiver_hold_requests(receiver);
    return has_dropped;
}

/* The null goes ahead of the queued messages. It covers every change until the flag is cleared,
 * since the client cannot have read it by then. Returns false if the output fails. */
static bool deliver_null(struct hub *hub, struct receiver *receiver, struct output *out,
                         struct key_list *keys)
{
    receiver_drop_invalidations(hub, receiver);
    write_message(out, keys, &(struct message){.kind = MESSAGE_INVALIDATION}, receiver->client);
    if (out->failed)
        return false;
    receiver->delivered++;
    pthread_mutex_lock(&receiver->mutex);
    set_owed_null(hub, receiver, false);
    pthread_mutex_unlock(&receiver->mutex);
    return true;
}

/* Writes from the first block. The mutex is not held meanwhile, since growing the output can evict
 * a key, and so send another message. Returns true if the block has no more. */
static bool deliver_block(struct hub *hub, struct receiver *receiver, struct output *out,
                          struct key_list *keys, size_t max_len)
{
    struct queue_block *block = receiver->first;
    size_t count = 0, bytes = 0;

    pthread_mutex_lock(&receiver->mutex);

    size_t end = block->added;

    pthread_mutex_unlock(&receiver->mutex);
    for (; block->taken < end && out->len < max_len; block->taken++, count++) {
        struct message *message = block->messages[block->taken];

        write_message(out, keys, message, receiver->client);
        if (out->failed)
            break;
        bytes += queued_bytes(message);
        message_release(hub, message);
    }

    bool is_done = block->taken == end;

    receiver->delivered += count;
    pthread_mutex_lock(&receiver->mutex);
    count_unsent(hub, receiver, -count, -bytes);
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
    struct key_list keys = {0};
    bool may_go_on = true;

    while (may_go_on && atomic_load(&receiver->unsent)) {
        may_go_on = atomic_load(&receiver->is_owed_null)
                        ? deliver_null(hub, receiver, out, &keys)
                        : deliver_block(hub, receiver, out, &keys, max_len);
    }
    end_keys(out, &keys);
}

void receiver_hold_requests(struct receiver *receiver)
{
    receiver->due = receiver->delivered + atomic_load(&receiver->unsent);
}

void receiver_discard(struct hub *hub, struct receiver *receiver)
{
    pthread_mutex_lock(&receiver->mutex);
    remove_locked(hub, receiver, false);
    set_owed_null(hub, receiver, false);
    receiver->due = 0;
    pthread_mutex_unlock(&receiver->mutex);
}

void receiver_close(struct hub *hub, struct receiver *receiver)
{
    pthread_mutex_lock(&receiver->mutex);
    atomic_store(&receiver->client->receiver, NULL);
    receiver->client = NULL;
    pthread_mutex_unlock(&receiver->mutex);

    receiver_discard(hub, receiver);
    memory_free(receiver->first);
    atomic_fetch_sub(&hub->receivers, 1);
    atomic_fetch_sub(&hub->server->observers, 1);
    atomic_fetch_add(&hub->closed_bytes, sizeof *receiver);
    receiver_release(hub, receiver);
}
