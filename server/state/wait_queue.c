#include "server/state/wait_queue.h"

#include "server/state/client.h"

static void init_queue(struct wait_queue *queue, enum wait_reason reason)
{
    *queue = (struct wait_queue){TAILQ_HEAD_INITIALIZER(queue->clients), .reason = reason};
}

void wait_queues_init(struct wait_queues *queues)
{
    pthread_mutex_init(&queues->mutex, NULL);
    for (enum wait_reason reason = 0; reason < WAIT_REASON_COUNT; reason++)
        init_queue(&queues->of[reason], reason);
    for (size_t shard = 0; shard < STORE_MAX_SHARDS; shard++)
        init_queue(&queues->of_shard[shard], WAIT_SHARD);
}

static void leave_locked(struct client *client)
{
    struct wait_queue *queue = client->wait_queue;

    if (!queue)
        return;
    TAILQ_REMOVE(&queue->clients, client, wait_link);
    atomic_store(&queue->has_clients, !TAILQ_EMPTY(&queue->clients));
    client->wait_queue = NULL;
}

void wait_queue_wait(struct wait_queues *queues, struct wait_queue *queue, struct client *client,
                     msec_t deadline)
{
    pthread_mutex_lock(&queues->mutex);
    if (client->wait_queue == queue) {
        client_block(client, queue->reason, deadline);
    } else {
        leave_locked(client);
        TAILQ_INSERT_TAIL(&queue->clients, client, wait_link);
        atomic_store(&queue->has_clients, true);
        client->wait_queue = queue;
    }
    pthread_mutex_unlock(&queues->mutex);
}

void wait_queue_leave(struct wait_queues *queues, struct client *client)
{
    pthread_mutex_lock(&queues->mutex);
    leave_locked(client);
    pthread_mutex_unlock(&queues->mutex);
}

static void wake(struct wait_queues *queues, struct wait_queue *queue, size_t count)
{
    if (LIKELY(!atomic_load(&queue->has_clients)))
        return;
    pthread_mutex_lock(&queues->mutex);
    for (struct client *client; count-- && (client = TAILQ_FIRST(&queue->clients));) {
        leave_locked(client);
        if (atomic_exchange(&client->blocked_until, 0))
            client_wake(client);
    }
    pthread_mutex_unlock(&queues->mutex);
}

void wait_queue_wake(struct wait_queues *queues, struct wait_queue *queue)
{
    wake(queues, queue, SIZE_MAX);
}

void wait_queue_wake_first(struct wait_queues *queues, struct wait_queue *queue)
{
    wake(queues, queue, 1);
}
