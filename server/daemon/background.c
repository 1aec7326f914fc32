#include "server/daemon/background.h"

#include "server/push/receiver.h"
#include "store/compression.h"
#include "store/keys.h"

#define TICK_USEC 100000
#define MIN_SLICE_USEC 250
#define MAX_SLICE_USEC 50000

bool background_must_wait(struct server *server)
{
    return (atomic_load(&server->events) || atomic_load(&server->hub->trackers)) &&
           hub_makes_wait(server->hub, clock_now(&server->clock));
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct background *background = arg;
    struct server *server = background->server;
    int64_t began_at = clock_usec();

    (void)fd, (void)what;
    /* A load does its own maintenance. */
    if (store_is_suspended(background->session) || atomic_load(&server->loading))
        return;
    store_set_time(background->session, clock_now(&server->clock));
    store_tick(background->session);
    /* The tick is not time spent serving, so it must not lengthen the next slice. */
    if (background->yielded_at)
        background->yielded_at += clock_usec() - began_at;
    background->is_due = true;
}

/* A slice lasts half as long as the worker has spent serving since the previous slice, so that
 * maintenance keeps its share of the time however slow the rounds are. Compression needs no such
 * share, since the writers do its work. */
static int64_t slice_usec(const struct background *background, int64_t now)
{
    int64_t elapsed = background->yielded_at ? now - background->yielded_at : 0;

    return CLAMP(elapsed / 2, MIN_SLICE_USEC,
                 store_is_compressing(background->session) ? 2 * MIN_SLICE_USEC : MAX_SLICE_USEC);
}

/* A retry locks every shard, and thousands of requests may wait for a sweep. So each slice wakes
 * one of them, and slices follow each other while any is left. */
bool background_step(void *context)
{
    struct background *background = context;
    struct server *server = background->server;
    struct wait_queue *for_sweep = &server->waits.of[WAIT_SWEEP];

    if (atomic_load(&for_sweep->has_clients)) {
        store_maintain_every_shard(background->session);
        background->is_due = true;
    }
    if (!background->is_due)
        return false;

    int64_t now = clock_usec(), end = now + slice_usec(background, now);

    store_set_time(background->session, clock_now(&server->clock));
    for (; background->is_due && now < end; now = clock_usec()) {
        if (background_must_wait(server))
            return false;
        background->is_due = store_maintain(background->session);
    }
    background->yielded_at = background->is_due ? now : 0;
    wait_queue_wake_first(&server->waits, for_sweep);
    if (!background->is_due)
        server_wake(server, WAIT_BACKGROUND);
    return background->is_due || atomic_load(&for_sweep->has_clients);
}

bool background_start(struct background *background, struct server *server,
                      struct store_session *session, struct event_base *base)
{
    *background = (struct background){.server = server, .session = session};
    event_assign(&background->tick, base, -1, EV_PERSIST, on_tick, background);
    return event_add(&background->tick, &(struct timeval){.tv_usec = TICK_USEC}) == 0;
}
