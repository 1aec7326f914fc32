/* The slots that this node serves: redirecting the others, holding those that are handed over, and
 * dropping the keys of those that go. */
#include <stdio.h>

#include "server/cluster/cluster.h"
#include "server/cluster/transfers.h"
#include "server/dispatch/routing.h"
#include "server/push/channels.h"
#include "server/push/tracking.h"
#include "server/push/waiters.h"
#include "server/system/memory.h"
#include "store/flush_match.h"

#define IMPORT_KEPT_MSEC 60000 /* after its seal, for the new owner to be recorded */
/* Clients come back to a restarted node at once, and wait this long for it to read the table. */
#define FIRST_VIEW_MSEC 1000

/* Redirecting. */

int cluster_endpoint_for(const struct call *call, const struct cluster_node *node, char *host)
{
    const struct client *client = call_client(call);
    bool uses_name =
        call_config(call)->cluster_endpoint_type == ENDPOINT_HOSTNAME && *node->hostname;

    if (uses_name || *node->endpoint.host)
        memcpy(host, uses_name ? node->hostname : node->endpoint.host, MAX_HOST_TEXT);
    else
        socket_host(client->fd, LOCAL_END, host);
    return (client->uses_tls && node->tls_port) || !node->endpoint.port ? node->tls_port
                                                                        : node->endpoint.port;
}

bool cluster_hides_hosts(const struct call *call)
{
    return call_config(call)->cluster_endpoint_type == ENDPOINT_UNKNOWN;
}

/* Returns when a request that waits for its slot's hand-over must give up, or 0 if none holds it.
 */
static msec_t held_until(const struct keeper *keeper, unsigned slot)
{
    uint8_t state = atomic_load(&keeper->routing.states[slot]);

    return state >= SLOT_HELD ? keeper->transfers[state - SLOT_HELD]->held_at + MAX_HOLD_MSEC : 0;
}

static void redirect(struct call *call, unsigned slot)
{
    struct keeper *keeper = call_server(call)->keeper;
    struct cluster_node owner = {0};
    char host[MAX_HOST_TEXT];

    pthread_mutex_lock(&keeper->mutex);

    msec_t until = keeper->view.node_count ? held_until(keeper, slot)
                                           : keeper->server->started_at + FIRST_VIEW_MSEC;
    bool is_own = slot_set_has(&keeper->owned, slot);

    if (keeper->view.owners[slot] != NO_NODE)
        owner = keeper->view.nodes[keeper->view.owners[slot]];
    pthread_mutex_unlock(&keeper->mutex);

    /* A node that has crashed may have had this address. */
    bool is_elsewhere = *owner.id && !node_has_address_of(&owner, &keeper->self);

    if (call->now < until) {
        call_wait(call, WAIT_SLOT, until);
    } else if (is_elsewhere && !is_own) {
        int port = cluster_endpoint_for(call, &owner, host);

        call_error(call, "MOVED %u %s:%d", slot, cluster_hides_hosts(call) ? "" : host, port);
    } else if (call->now >= atomic_load(&keeper->routing.serves_until)) {
        call_error(call, CLUSTER_DOWN_ERROR);
    } else if (is_own && !until) {
        call_retry(call); /* it has only just been gained */
    } else if (is_own || *owner.id) {
        call_error(call, HANDED_OVER_ERROR);
    } else {
        call_error(call, "CLUSTERDOWN Hash slot not served");
    }
}

void keeper_set_view(struct server *server, const struct cluster_view *view)
{
    pthread_mutex_lock(&server->keeper->mutex);
    server->keeper->view = *view;
    pthread_mutex_unlock(&server->keeper->mutex);
    server_wake(server, WAIT_SLOT);
}

void cluster_get_view(struct server *server, struct cluster_view *view)
{
    pthread_mutex_lock(&server->keeper->mutex);
    *view = server->keeper->view;
    pthread_mutex_unlock(&server->keeper->mutex);
}

void keeper_serve_until(struct server *server, msec_t until)
{
    atomic_store(&server->routing->serves_until, until);
}

struct cluster_status cluster_status(struct server *server)
{
    struct keeper *keeper = server->keeper;
    struct cluster_status status = {clock_now(&server->clock) < keeper->routing.serves_until,
                                    .nodes = 0};
    bool owns[MAX_NODES] = {false};

    pthread_mutex_lock(&keeper->mutex);
    status.nodes = keeper->view.node_count;
    status.epoch = keeper->view.epoch;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        uint8_t owner = keeper->view.owners[slot];

        status.own_slots += slot_set_has(&keeper->owned, slot);
        if (owner == NO_NODE)
            continue;
        status.assigned_slots++;
        status.owners += !owns[owner];
        owns[owner] = true;
    }
    for (size_t i = 0; i < MAX_TRANSFERS_OF_SLOTS; i++)
        status.transfers += keeper->transfers[i] != NULL;
    pthread_mutex_unlock(&keeper->mutex);
    return status;
}

/* Hand-overs. */

static uint8_t unheld_state(const struct keeper *keeper, unsigned slot)
{
    return slot_set_has(&keeper->owned, slot) ? SLOT_SERVED : SLOT_ELSEWHERE;
}

void keeper_set_hold(struct keeper *keeper, struct slot_transfer *transfer, bool holds)
{
    _Atomic uint8_t *states = keeper->routing.states;

    transfer->holds = holds;
    if (holds)
        transfer->held_at = clock_now(&keeper->server->clock);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (holds && slot_set_has(&transfer->slots, slot))
            RELAXED_STORE(states[slot], transfer->hold);
        else if (!holds && RELAXED_LOAD(states[slot]) == transfer->hold)
            atomic_store_explicit(&states[slot], unheld_state(keeper, slot), memory_order_release);
    }
    server_wake(keeper->server, WAIT_SLOT);
}

bool keeper_add_transfer(struct keeper *keeper, struct slot_transfer *transfer, size_t first,
                         size_t end)
{
    while (first < end && keeper->transfers[first])
        first++;
    if (first == end)
        return false;
    keeper->transfers[first] = transfer;
    transfer->hold = (uint8_t)(SLOT_HELD + first);
    return true;
}

static void make_void(struct slot_transfer *transfer)
{
    transfer->is_void = true;
    if (transfer->peer)
        client_kill(&transfer->peer->client);
}

void keeper_remove_transfer(struct keeper *keeper, struct slot_transfer *transfer)
{
    make_void(transfer);
    keeper_set_hold(keeper, transfer, false);
    keeper->transfers[transfer->hold - SLOT_HELD] = NULL;
    transfer->hold = 0;
}

/* Whichever lets go of an import last frees it: this, or its thread. */
void keeper_end_import(struct keeper *keeper, struct slot_transfer *import,
                       const struct slot_set *spared)
{
    for (size_t i = 0; i < COUNT_OF(keeper->stale.words); i++)
        keeper->stale.words[i] |= import->slots.words[i] & ~(spared ? spared->words[i] : 0);
    keeper_remove_transfer(keeper, import);
    if (!import->peer)
        memory_free(import);
}

bool keeper_has_imported(struct server *server, uint64_t ticket)
{
    struct keeper *keeper = server->keeper;
    bool has_arrived = false;

    pthread_mutex_lock(&keeper->mutex);
    for (size_t i = MAX_EXPORTS; i < MAX_TRANSFERS_OF_SLOTS; i++) {
        struct slot_transfer *import = keeper->transfers[i];

        if (import && import->ticket == ticket && import->is_sealed)
            has_arrived = import->is_pinned = true;
    }
    pthread_mutex_unlock(&keeper->mutex);
    return has_arrived;
}

/* Dropping keys. */

static void copy_slots(void *compiled, const char *text, size_t len)
{
    memcpy(compiled, text, len);
}

static bool is_in_slots(const void *slots, const char *key, size_t len)
{
    return slot_set_has(slots, key_slot((struct slice){key, len}));
}

static bool drop_keys(struct keeper *keeper, struct store_session *session,
                      const struct slot_set *slots)
{
    struct store_pattern pattern = {(const char *)slots, sizeof *slots, sizeof *slots,
                                    copy_slots,          is_in_slots,   .is_private = true};

    store_select(session, 0);
    hub_reserve(keeper->server->hub, 0);
    return !slot_sets_overlap(slots, slots) || store_flush_matching(session, &pattern) == STORE_OK;
}

static void void_exports(struct keeper *keeper, const struct slot_set *slots)
{
    for (size_t i = 0; i < MAX_EXPORTS; i++) {
        if (keeper->transfers[i] && slot_sets_overlap(&keeper->transfers[i]->slots, slots))
            make_void(keeper->transfers[i]);
    }
}

/* An export is not told of such a flush, so it must start again. */
bool cluster_flush_slots(struct server *server, struct store_session *session,
                         const struct slot_set *slots)
{
    if (!drop_keys(server->keeper, session, slots))
        return false;
    pthread_mutex_lock(&server->keeper->mutex);
    void_exports(server->keeper, slots);
    pthread_mutex_unlock(&server->keeper->mutex);
    return true;
}

bool keeper_drop_stale(struct keeper *keeper, struct store_session *session)
{
    struct slot_set *stale = &keeper->stale;

    if (!drop_keys(keeper, session, stale))
        return false;
    pthread_mutex_lock(&keeper->mutex);
    *stale = (struct slot_set){0};
    pthread_mutex_unlock(&keeper->mutex);
    return true;
}

/* Owning. These run with every shard locked, and the mutex. */

/* Returns true if any slot has been lost. */
static bool give_up_slots(struct keeper *keeper, const struct slot_set *owned,
                          const struct slot_set *kept)
{
    struct slot_set lost = {0};

    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (slot_set_has(&keeper->owned, slot) &&
            !(slot_set_has(owned, slot) && slot_set_has(kept, slot))) {
            slot_set_add(&lost, slot);
            RELAXED_STORE(keeper->routing.states[slot], SLOT_ELSEWHERE);
        }
    }
    slot_set_remove_all(&keeper->owned, &lost);
    slot_set_add_all(&keeper->stale, &lost);
    if (!slot_sets_overlap(&lost, &lost))
        return false;
    void_exports(keeper, &lost);
    flushes_note_loss(keeper, &lost);
    return true;
}

static bool brings_slots(const struct slot_transfer *import, const struct slot_set *kept)
{
    return import->is_pinned && slot_sets_overlap(&import->slots, kept);
}

static void end_needless_imports(struct keeper *keeper, const struct slot_set *owned,
                                 const struct slot_set *kept)
{
    for (size_t i = MAX_EXPORTS; i < MAX_TRANSFERS_OF_SLOTS; i++) {
        struct slot_transfer *import = keeper->transfers[i];

        if (import && slot_sets_overlap(&import->slots, owned) && !brings_slots(import, kept))
            keeper_end_import(keeper, import, NULL);
    }
}

/* An import of which only a part is kept has the rest dropped before any of it is served. */
static void settle_imports(struct keeper *keeper, const struct slot_set *owned,
                           const struct slot_set *kept)
{
    end_needless_imports(keeper, owned, kept);
    for (size_t i = MAX_EXPORTS; i < MAX_TRANSFERS_OF_SLOTS; i++) {
        struct slot_transfer *import = keeper->transfers[i];

        for (size_t at = 0; import && brings_slots(import, kept) && at < COUNT_OF(kept->words);
             at++) {
            uint64_t spared = owned->words[at] & kept->words[at];

            keeper->stale.words[at] |= import->slots.words[at] & ~spared;
        }
    }
}

static void take_slots(struct keeper *keeper, const struct slot_set *owned,
                       const struct slot_set *kept)
{
    struct slot_set had = keeper->owned;

    if (memcmp(owned, &had, sizeof had) != 0)
        atomic_store(&keeper->routing.serves_after, clock_now(&keeper->server->clock));
    keeper->owned = *owned;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (slot_set_has(owned, slot) && !slot_set_has(&had, slot))
            atomic_store_explicit(&keeper->routing.states[slot], SLOT_SERVED, memory_order_release);
    }
    for (size_t i = MAX_EXPORTS; i < MAX_TRANSFERS_OF_SLOTS; i++) {
        if (keeper->transfers[i] && brings_slots(keeper->transfers[i], kept))
            keeper_end_import(keeper, keeper->transfers[i], &keeper->transfers[i]->slots);
    }
}

/* Blocked pops are then redirected, and shard channels left. */
static void tell_clients_of_loss(struct server *server)
{
    waiters_wake_all(server->hub);
    channels_note_moved_slots(server->hub);
}

bool keeper_own(struct server *server, struct store_session *session, const struct slot_set *owned,
                const struct slot_set *kept)
{
    struct keeper *keeper = server->keeper;

    store_set_time(session, clock_now(&server->clock));
    if (!store_timed_lock_all(session))
        return false;
    pthread_mutex_lock(&keeper->mutex);

    bool has_lost = give_up_slots(keeper, owned, kept);

    settle_imports(keeper, owned, kept);
    pthread_mutex_unlock(&keeper->mutex);

    bool is_clean = keeper_drop_stale(keeper, session);

    if (is_clean) {
        pthread_mutex_lock(&keeper->mutex);
        take_slots(keeper, owned, kept);
        pthread_mutex_unlock(&keeper->mutex);
    }
    store_unlock(session);
    server_wake(server, WAIT_SLOT);
    if (has_lost)
        tell_clients_of_loss(server);
    return is_clean;
}

/* Upkeep. */

/* Needs the mutex. Returns an import whose new owner was never recorded, or NULL. */
static struct slot_transfer *abandoned_import(const struct keeper *keeper, msec_t now)
{
    for (size_t i = MAX_EXPORTS; i < MAX_TRANSFERS_OF_SLOTS; i++) {
        struct slot_transfer *import = keeper->transfers[i];

        if (import && !import->peer &&
            (!import->is_sealed || now - import->held_at > IMPORT_KEPT_MSEC))
            return import;
    }
    return NULL;
}

/* A node that has lost its lease hears of no more changes, so its clients must not go on trusting
 * their own copies of keys. */
void cluster_tick(struct server *server, struct store_session *session)
{
    struct keeper *keeper = server->keeper;
    msec_t now = clock_now(&server->clock);

    if (!keeper)
        return;

    bool is_serving = now < atomic_load(&keeper->routing.serves_until);

    if (keeper->was_serving && !is_serving) {
        hub_reserve(server->hub, 0);
        tracking_note_change(server->hub, &(struct store_change){.kind = CHANGE_FLUSHED_MATCHING},
                             NULL);
        waiters_wake_all(server->hub);
    }
    keeper->was_serving = is_serving;
    pthread_mutex_lock(&keeper->mutex);

    bool has_work =
        abandoned_import(keeper, now) || slot_sets_overlap(&keeper->stale, &keeper->stale);

    pthread_mutex_unlock(&keeper->mutex);
    if (!has_work || !store_timed_lock_all(session))
        return;
    pthread_mutex_lock(&keeper->mutex);
    for (struct slot_transfer *import; (import = abandoned_import(keeper, now));)
        keeper_end_import(keeper, import, NULL);
    pthread_mutex_unlock(&keeper->mutex);
    keeper_drop_stale(keeper, session);
    store_unlock(session);
}

bool keeper_open(struct server *server, const struct cluster_node *self)
{
    struct keeper *keeper = memory_alloc(sizeof *keeper);

    if (!keeper)
        return false;
    memset(keeper, 0, sizeof *keeper);
    keeper->server = server;
    keeper->routing.redirect = redirect;
    keeper->routing.allows_flush = flushes_allow;
    keeper->routing.end_flushes = flushes_end;
    pthread_mutex_init(&keeper->mutex, NULL);
    memset((void *)keeper->routing.states, SLOT_ELSEWHERE, sizeof keeper->routing.states);
    memset(keeper->view.owners, NO_NODE, sizeof keeper->view.owners);
    keeper->self = *self;
    server->keeper = keeper;
    server->routing = &keeper->routing;
    return true;
}

void keeper_close(struct server *server)
{
    struct keeper *keeper = server->keeper;

    for (size_t i = MAX_EXPORTS; i < MAX_TRANSFERS_OF_SLOTS; i++)
        memory_free(keeper->transfers[i]);
    flushes_close(keeper);
    memory_free(keeper);
    server->keeper = NULL;
    server->routing = NULL;
}
