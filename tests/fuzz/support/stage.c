#include "tests/fuzz/support/stage.h"

#include <unistd.h>

#include "server/commands/families.h"
#include "server/config/options.h"
#include "server/dispatch/transaction.h"
#include "server/system/log.h"
#include "server/system/memory.h"
#include "tests/fuzz/support/fuzz.h"
#include "tests/unit/support/audit.h"

/* In place of the C library's, so that keys hash alike in every run. */
int getentropy(void *buffer, size_t length)
{
    memset(buffer, 7, length);
    return 0;
}

void stage_open(struct stage *stage)
{
    struct server *server = &stage->server;
    struct config config;

    log_set_level(LOG_ERROR);
    config_init(&config);
    config.maxmemory = 3 * MIB;
    config.threads = 1;
    config.shards = 2;
    config.huge_pages = false;
    config.slowlog_usec = -1;
    INVARIANT(server_open(server, &config, &(struct machine){0}, &(struct error_text){0}));
    if (!stage->registry.count)
        registry_init(&stage->registry, all_families);
    stage->context = (struct call_context){
        .client = stage->clients,
        .call.out = &stage->out,
        .call.store = store_session_open(server->store),
        .call.now = 1700000000000,
        .counters = &server->workers->counters,
        .command_stats = &server->workers->command_stats,
        .server = server,
        .registry = &stage->registry,
    };
    stage->memcached = (struct mc_service){.call = &stage->context.call};
    memory_attach(stage->context.call.store);
    for (size_t i = 0; i < COUNT_OF(stage->clients); i++) {
        stage->clients[i] = (struct client){
            .fd = -1, .account.budget = &server->budget, .mailbox = &server->workers->mailbox};
        clients_add(&server->clients, &stage->clients[i]);
    }
    stage_begin_call(stage);
}

void stage_begin_call(struct stage *stage)
{
    struct call *call = &stage->context.call;

    store_unlock(call->store);
    store_set_time(call->store, call->now);
    store_select(call->store, RELAXED_LOAD(call_client(call)->db));
    call_sync_config(call);
    call_context(call)->config.scripting =
        false; /* a script's end would depend on the real clock */
    call->reply_start = 0;
    call_context(call)->is_committed = false;
    call_context(call)->shortage = (struct shortage){.result = CLAIM_TOO_LARGE};
    stage->out = output_fixed(stage->replies, sizeof stage->replies);
    stage->out.resp3 = RELAXED_LOAD(call_client(call)->resp3);
}

void stage_lock_all(struct stage *stage)
{
    store_lock_all(stage->context.call.store);
}

void stage_wait(struct stage *stage, msec_t time)
{
    struct call *call = &stage->context.call;

    call->now += time;
    stage_begin_call(stage);
    mc_flush_if_due(call, call->now);
    store_tick(call->store);
    while (store_maintain(call->store))
        continue;
}

static void check_emptying(struct stage *stage)
{
    struct store_session *session = stage->context.call.store;
    struct store_stats stats;

    stage_lock_all(stage);
    for (unsigned db = 0; db < STORE_DATABASES; db++) {
        store_select(session, db);
        store_flush(session);
    }
    stage_wait(stage, 1);
    audit_store(session);
    store_stats(session, &stats);
    INVARIANT(stats.entry_bytes == stats.hole_bytes);
    INVARIANT(!atomic_load(&stage->server.budget.used));
}

void stage_close(struct stage *stage)
{
    struct call *call = &stage->context.call;

    for (size_t i = 0; i < COUNT_OF(stage->clients); i++) {
        call_context(call)->client = &stage->clients[i];
        transaction_discard(call);
        store_unlock(call->store);
        clients_remove(&stage->server.clients, call_client(call));
    }
    slowlog_trim(&stage->server.slowlog, 0);
    audit_store(call->store);
    check_emptying(stage);
    store_session_close(call->store);
    server_close(&stage->server);
}
