#include "server/crew.h"

#include <stdlib.h>

#include "server/base/crash_report.h"
#include "server/base/log.h"
#include "server/base/memory.h"
#include "server/commands/all.h"
#include "server/observe/http.h"
#include "server/observe/stash.h"

static void log_for_libevent(int severity, const char *message)
{
    log_line(severity >= EVENT_LOG_WARN ? LOG_WARNING : LOG_DEBUG, "libevent: %s", message);
}

bool crew_open(struct crew *crew, struct server *server, struct cause *cause)
{
    crew->server = server;
    registry_init(&crew->registry, all_families);
    event_set_mem_functions(stash_alloc, memory_realloc, memory_free);
    event_set_log_callback(log_for_libevent);

    crew->hands = calloc(server->lane_count, sizeof *crew->hands);
    while (crew->hands && crew->count < server->lane_count) {
        struct hand *hand = &crew->hands[crew->count];

        hand->session = store_session_open(server->store);
        if (!hand->session)
            break;
        memory_attach(crew->hands[0].session);
        hand->worker = worker_open(server, &server->lanes[crew->count++], &crew->registry, cause);
        if (!hand->worker)
            return false;
    }
    return crew->count == server->lane_count || fail(cause, "out of memory");
}

static void *run_hand(void *arg)
{
    struct hand *hand = arg;
    struct crash_stack crash_stack;

    crash_report_attach(&crash_stack);
    worker_run(hand->worker, hand->session, NULL, NULL);
    return NULL;
}

static bool serve_metrics(struct crew *crew, struct cause *cause)
{
    const struct hand *first = &crew->hands[0];
    int port = (int)crew->server->config.metrics_port;

    if (!port)
        return true;
    crew->http = http_open(crew->server, first->session, worker_base(first->worker), cause);
    if (crew->http)
        log_line(LOG_NOTICE, "serving /metrics and /healthz on port %d", port);
    return crew->http;
}

bool crew_start(struct crew *crew, struct cause *cause)
{
    pthread_attr_t attributes;
    int error = 0;

    if (!serve_metrics(crew, cause))
        return false;
    pthread_attr_init(&attributes);
    if (!SANITIZED)
        pthread_attr_setstacksize(&attributes, WORKER_STACK);
    for (struct hand *hand = crew->hands + 1; hand < crew->hands + crew->count && !error; hand++) {
        error = pthread_create(&hand->thread, &attributes, run_hand, hand);
        hand->has_thread = !error;
    }
    pthread_attr_destroy(&attributes);
    return !error || fail(cause, "cannot start a thread: %s", strerror(error));
}

void crew_join(struct crew *crew)
{
    for (size_t i = 0; i < crew->count; i++) {
        if (crew->hands[i].has_thread)
            pthread_join(crew->hands[i].thread, NULL);
    }
}

/* The first session goes last: everything is freed through it. */
void crew_close(struct crew *crew)
{
    if (crew->http)
        http_close(crew->http);
    while (crew->count) {
        struct hand *hand = &crew->hands[--crew->count];

        if (hand->worker)
            worker_close(hand->worker);
        store_session_close(hand->session);
    }
    free(crew->hands);
}
