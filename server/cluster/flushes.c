/* Clients flush each node that they know, in turn, so a slot that moves meanwhile could escape
 * them. A flush therefore also covers the slots that its node has lost lately. It waits until their
 * present owners have flushed them, with CLUSTER FLUSH slots [pattern], and only then runs here.
 * docs/cluster-design.md has the reasons.
 *
 * Workers add forwards to the keeper's list. The agent sends them, and frees them. */
#include "server/cluster/agent.h"
#include "server/cluster/cluster.h"
#include "server/cluster/node_links.h"
#include "server/cluster/transfers.h"
#include "server/dispatch/call_context.h"
#include "server/system/memory.h"

#define UNREACHED_ERROR "TRYAGAIN The flush cannot reach slots that have moved"
#define RECENT_MSEC 60000   /* in which a client may not have heard of a move */
#define PATIENCE_MSEC 10000 /* outlasts the eviction of an owner that has crashed */
#define ANSWER_MSEC 1000
#define RETRY_MSEC 20
#define MAX_FORWARDS 256 /* of one request; a script may use new patterns in each run */

/* One flush of one request, on its way to the owners of its slots, one after the other. */
struct forward {
    LIST_ENTRY(forward) entry;
    struct keeper *keeper;
    uint64_t client_id; /* or 0 once the request has ended */
    msec_t deadline, retry_at;
    bool is_asking;
    struct slot_set left, asked;
    struct slice pattern; /* has no data in a flush of all keys */
    char text[];
};

void flushes_note_loss(struct keeper *keeper, const struct slot_set *lost)
{
    msec_t now = clock_now(&keeper->server->clock);
    struct forward *forward;

    if (now - keeper->lost_at > RECENT_MSEC)
        keeper->lost = (struct slot_set){0};
    keeper->lost_at = now;
    slot_set_add_all(&keeper->lost, lost);
    LIST_FOREACH (forward, &keeper->forwards, entry)
        slot_set_add_all(&forward->left, lost);
}

/* The worker's side. */

/* A transaction or a script is undone, and runs again. */
static bool wait_or_refuse(struct call *call, msec_t until, const char *error)
{
    if (call->now < until && !call_context(call)->is_committed)
        return call_wait(call, WAIT_SLOT, until);
    return call_refuse(call, "%s", error);
}

/* Needs the mutex. `*count` is how many other forwards the request has. */
static struct forward *find_forward(struct call *call, struct slice pattern, size_t *count)
{
    struct forward *forward;

    LIST_FOREACH (forward, &call_server(call)->keeper->forwards, entry) {
        if (forward->client_id != call_client(call)->id)
            continue;
        if (!forward->pattern.data || (pattern.data && slice_equals(forward->pattern, pattern)))
            break;
        ++*count;
    }
    return forward;
}

static bool start_forward(struct call *call, const struct slot_set *slots, struct slice pattern)
{
    struct keeper *keeper = call_server(call)->keeper;
    struct client *client = call_client(call);
    struct forward *forward = memory_alloc(sizeof *forward + pattern.len);

    if (!forward)
        return call_refuse(call, OOM_ERROR);
    *forward = (struct forward){.keeper = keeper,
                                .client_id = client->id,
                                .deadline = call->now + PATIENCE_MSEC,
                                .left = *slots};
    if (pattern.data)
        forward->pattern =
            (struct slice){memcpy(forward->text, pattern.data, pattern.len), pattern.len};
    client->pauses = MAX(client->pauses, 1); /* so that the request's end is reported */
    pthread_mutex_lock(&keeper->mutex);
    LIST_INSERT_HEAD(&keeper->forwards, forward, entry);
    pthread_mutex_unlock(&keeper->mutex);
    agent_wake(keeper->server);
    return call_wait(call, WAIT_SLOT, call->now + PATIENCE_MSEC);
}

/* Needs the mutex. The last changes of an export that holds its slots may have been sent. */
static msec_t exports_hold_until(const struct keeper *keeper)
{
    msec_t until = 0;

    for (size_t i = 0; i < MAX_EXPORTS; i++) {
        if (keeper->transfers[i] && keeper->transfers[i]->holds)
            until = MAX(until, keeper->transfers[i]->held_at + MAX_HOLD_MSEC);
    }
    return until;
}

/* A node that has just started may be a restart. Its former self has then lost the slots that are
 * now assigned to it. */
bool flushes_allow(struct call *call, struct slice pattern)
{
    struct server *server = call_server(call);
    struct keeper *keeper = server->keeper;
    struct slot_set slots = {0};
    size_t others = 0;

    if (server->agent && call->now - server->started_at <= RECENT_MSEC &&
        !agent_get_share(server, &slots))
        return wait_or_refuse(call, server->started_at + PATIENCE_MSEC, UNREACHED_ERROR);
    pthread_mutex_lock(&keeper->mutex);

    struct forward *forward = find_forward(call, pattern, &others);
    msec_t held_until = exports_hold_until(keeper), deadline = forward ? forward->deadline : 0;

    if (call->now - keeper->lost_at <= RECENT_MSEC)
        slot_set_add_all(&slots, &keeper->lost);

    bool has_slots_elsewhere =
        slot_set_remove_all(forward ? &forward->left : &slots, &keeper->owned);

    pthread_mutex_unlock(&keeper->mutex);
    if (!has_slots_elsewhere)
        return !held_until || wait_or_refuse(call, held_until, HANDED_OVER_ERROR);
    if (deadline || others == MAX_FORWARDS || call_context(call)->is_committed)
        return wait_or_refuse(call, deadline, UNREACHED_ERROR);
    return start_forward(call, &slots, pattern);
}

void flushes_end(struct call *call)
{
    struct keeper *keeper = call_server(call)->keeper;
    struct forward *forward;

    pthread_mutex_lock(&keeper->mutex);
    LIST_FOREACH (forward, &keeper->forwards, entry) {
        if (forward->client_id == call_client(call)->id)
            forward->client_id = 0;
    }
    pthread_mutex_unlock(&keeper->mutex);
}

/* The agent's side. */

static void note_answer(struct forward *forward, bool is_done)
{
    struct keeper *keeper = forward->keeper;

    forward->is_asking = false;
    forward->retry_at = is_done ? 0 : clock_now(&keeper->server->clock) + RETRY_MSEC;
    pthread_mutex_lock(&keeper->mutex);
    if (is_done && !slot_set_remove_all(&forward->left, &forward->asked))
        server_wake(keeper->server, WAIT_SLOT);
    pthread_mutex_unlock(&keeper->mutex);
    if (is_done)
        agent_wake(keeper->server);
}

static void on_answer(void *forward, const char *id, struct slice reply)
{
    (void)id;
    note_answer(forward, slice_is(reply, "+OK"));
}

/* Needs the mutex. Sets `asked` to those of the slots left that one node has, and returns it. */
static uint8_t choose_owner(const struct keeper *keeper, struct forward *forward)
{
    uint8_t owner = NO_NODE;

    if (!slot_set_remove_all(&forward->left, &keeper->owned))
        return NO_NODE;
    forward->asked = (struct slot_set){0};
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (!slot_set_has(&forward->left, slot))
            continue;
        if (owner == NO_NODE)
            owner = keeper->view.owners[slot];
        if (owner != NO_NODE && owner == keeper->view.owners[slot])
            slot_set_add(&forward->asked, slot);
    }
    return owner;
}

/* Only this thread changes the view, or removes a forward. */
void flushes_forward(struct keeper *keeper, struct node_links *links)
{
    msec_t now = clock_now(&keeper->server->clock);

    pthread_mutex_lock(&keeper->mutex);
    for (struct forward *forward = LIST_FIRST(&keeper->forwards), *next; forward; forward = next) {
        next = LIST_NEXT(forward, entry);
        if (forward->is_asking || now < forward->retry_at)
            continue;
        /* A client that has been closed does not end its request. */
        if (!forward->client_id || now > forward->deadline + PATIENCE_MSEC) {
            LIST_REMOVE(forward, entry);
            memory_free(forward);
            continue;
        }

        uint8_t owner = now < forward->deadline ? choose_owner(keeper, forward) : NO_NODE;
        struct slice argv[] = {slice_of("CLUSTER"),
                               slice_of("FLUSH"),
                               {(const char *)&forward->asked, sizeof forward->asked},
                               forward->pattern};

        if (owner == NO_NODE)
            continue;
        pthread_mutex_unlock(&keeper->mutex);
        forward->is_asking = node_links_send(links, keeper->view.nodes[owner].id, argv,
                                             COUNT_OF(argv) - !forward->pattern.data, ANSWER_MSEC,
                                             on_answer, forward);
        if (!forward->is_asking)
            note_answer(forward, false);
        pthread_mutex_lock(&keeper->mutex);
    }
    pthread_mutex_unlock(&keeper->mutex);
}

void flushes_close(struct keeper *keeper)
{
    for (struct forward *forward = LIST_FIRST(&keeper->forwards), *next; forward; forward = next) {
        next = LIST_NEXT(forward, entry);
        memory_free(forward);
    }
}
