#include "server/worker/batch.h"

#include "server/dispatch/listing.h"
#include "server/dispatch/permissions.h"
#include "server/dispatch/timing.h"
#include "server/push/receiver.h"
#include "server/state/slots.h"
#include "store/compression.h"
#include "store/util/invariant.h"

#define SLOW_MSEC_PER_TURN 2
#define MAX_LAG_NSEC 500000
#define MIN_WAITING_REQUEST (16 * KIB)
#define MAX_WAITING_REQUEST (4 * MIB)

void batch_stop_turn(const struct job *job)
{
    struct turn *turn = job->turn;

    turn->stopped = turn->has_more = true;
    turn->consumed = job->start;
    /* The end of the request may still be in the socket, only peeked. */
    turn->conn->in.needed = job->len;
    turn->conn->protocol->rewind(job);
}

void batch_drop_later_turns(struct batch *batch)
{
    const struct job *first = batch->next, *end = batch->jobs + batch->job_count;

    while (first < end && first->turn == batch->running)
        first++;
    for (const struct job *job = first; job < end; job++) {
        if (!job->turn->stopped)
            batch_stop_turn(job);
    }
    batch->job_count = (size_t)(first - batch->jobs);
}

static void end_turn(struct batch *batch)
{
    struct turn *turn = batch->running;

    if (turn)
        turn->conn->replies_exceed_requests |= writer_end_turn(batch->writer) > turn->consumed;
    batch->running = NULL;
}

static void begin_turn(struct batch *batch, struct turn *turn)
{
    struct call *call = batch->call;

    end_turn(batch);
    if (writer_should_send(batch->writer)) {
        store_unlock(call->store);
        writer_send(batch->writer);
        call_read_clock(call);
        timing_begin_batch(call, batch->job_count);
    }
    writer_begin_turn(batch->writer, turn->conn);
    batch->running = turn;
    turn->has_written = true;
    if (turn->may_read && client_has_messages(&turn->conn->client))
        receiver_hold_requests(receiver_of(&turn->conn->client));
    batch->turn_began_at = call_context(call)->busy_nsec;
    turn->conn->replies_exceed_requests = false;
    call_context(call)->client = &turn->conn->client;
    store_select(call->store, RELAXED_LOAD(call_client(call)->db));
    store_set_peeking(call->store, RELAXED_LOAD(call_client(call)->no_touch));
}

/* Handles a job whose output has failed. The command has changed nothing, so it can run again
 * later. If its reply can never fit, it is answered with an error instead. */
RARE static void handle_failure(struct batch *batch, const struct job *job)
{
    struct turn *turn = job->turn;
    struct call *call = batch->call;
    struct shortage shortage = call_context(call)->shortage;

    output_rewind(call->out, call->reply_start);

    bool has_earlier_replies = writer_len(batch->writer);

    if (shortage.result > CLAIM_MUST_WAIT && !has_earlier_replies) {
        turn->conn->protocol->reply_overflow_error(batch, job);
        listing_end(&turn->conn->client, call->store);
        return;
    }
    batch_stop_turn(job);
    call_context(call)->hits = call_context(call)->misses = 0;
    /* The reply may fit once the earlier replies have been sent, so the turn waits for the budget
     * only if there are none, or if the client is not reading them. */
    if (shortage.result > CLAIM_MUST_WAIT)
        turn->conn->replies_exceed_requests = true;
    else if (shortage.kind != CLAIM_REPLY || !has_earlier_replies ||
             turn->conn->state == CONN_READING_AHEAD)
        turn->shortage = shortage;
}

bool batch_defer_slow_job(const struct batch *batch, const struct job *job)
{
    if (!job->start ||
        clock_now(&call_server(batch->call)->clock) - batch->began_at <= SLOW_MSEC_PER_TURN)
        return false;
    batch_stop_turn(job);
    return true;
}

/* Writes the running turn's queued messages, up to its share of the buffer. They stay queued, where
 * they are stored only once, while the socket is full. */
static void deliver_messages(struct batch *batch)
{
    struct call_context *context = call_context(batch->call);
    struct receiver *receiver = receiver_of(context->client);
    struct output *out = batch->call->out;

    context->is_committed = false;
    if (batch->writer->len_at_start || !update_user(context->server, context->client))
        return;
    receiver_deliver(context->server->hub, receiver, out, batch->writer->size / 4);
    if (!hub_is_congested(context->server->hub))
        server_wake(context->server, WAIT_SUBSCRIBERS);
    if (!out->failed)
        return;
    output_rewind(out, out->len);
    if (out->len)
        return;
    if (context->shortage.result == CLAIM_MUST_WAIT) {
        batch->running->shortage = context->shortage;
    } else {
        atomic_store(&receiver->has_missed, true);
        atomic_store(&context->client->close_asap, true);
    }
}

/* A request runs only after the messages that were queued when it was read. Later messages go
 * between requests, but never before the first of a turn, so that a flood cannot starve them. */
OUT_OF_LINE static bool may_follow_messages(struct batch *batch, const struct job *job)
{
    const struct receiver *receiver = receiver_of(call_client(batch->call));

    if (job->start || receiver->delivered < receiver->due)
        deliver_messages(batch);
    return receiver->delivered >= receiver->due && job->turn->shortage.result == CLAIM_GRANTED;
}

void batch_push(struct batch *batch, struct turn *turn)
{
    begin_turn(batch, turn);
    deliver_messages(batch);
    end_turn(batch);
}

/* A large request waits for a later turn while compression is behind, or values would be evicted
 * before they shrink. A huge one waits only if it is an upload, since it is parsed again in each
 * turn. */
static bool waits_for_compression(const struct batch *batch, const struct job *job)
{
    bool is_large = job->len >= MIN_WAITING_REQUEST && job->len <= MAX_WAITING_REQUEST;

    return (is_large || batch->call->paged_value.pages) &&
           !store_is_suspended(batch->call->store) && store_compression_lags(batch->call->store);
}

/* Resets the call for a job and reserves room for a small reply. Returns false if the job must not
 * run now. */
static bool prepare_job(struct batch *batch, const struct job *job)
{
    struct call *call = batch->call;
    struct call_context *context = call_context(call);

    if (UNLIKELY(context->client->quitting ||
                 (client_has_messages(context->client) && !may_follow_messages(batch, job)) ||
                 writer_turn_is_full(batch->writer) || batch_is_overdue(batch) ||
                 waits_for_compression(batch, job))) {
        batch_stop_turn(job);
        return false;
    }
    call->reply_start = call->out->len;
    context->is_committed = context->is_refused = context->awaits_script = false;
    context->is_in_job = output_reserve(call->out, REPLY_SMALL);
    if (UNLIKELY(!context->is_in_job))
        handle_failure(batch, job);
    return context->is_in_job;
}

const struct job *batch_begin_job(struct batch *batch)
{
    const struct turn *turn = batch->running;

    while (batch->next < batch->jobs + batch->job_count && batch->next->turn == turn) {
        const struct job *job = batch->next++;

        if (LIKELY(!turn->stopped) && prepare_job(batch, job))
            return job;
    }
    return NULL;
}

RARE static void end_pauses(struct call_context *context)
{
    context->client->pauses = context->client->paused_pages = 0;
    if (context->server->routing)
        context->server->routing->end_flushes(&context->call);
}

void batch_end_job(struct batch *batch, const struct job *job)
{
    struct call_context *context = call_context(batch->call);

    context->is_in_job = false;
    if (UNLIKELY(context->busy_nsec - context->now_read_at > MAX_LAG_NSEC))
        call_read_clock(batch->call);
    if (UNLIKELY(batch->call->out->failed))
        handle_failure(batch, job);
    else if (UNLIKELY(context->client->listing.cursor) && !job->turn->stopped)
        listing_end(context->client, batch->call->store);
    if (UNLIKELY(context->client->pauses) && !job->turn->stopped)
        end_pauses(context);
    call_publish_reads(batch->call);
}

void batch_compress(struct batch *batch)
{
    struct call *call = batch->call;

    /* A load does its own compression, in a way that evicts nothing. */
    if (batch->has_run &&
        LIKELY(!atomic_load(&call_server(call)->loading) && !store_is_suspended(call->store)))
        store_compress(call->store);
    batch->has_run = false;
}

OUT_OF_LINE void batch_run(struct batch *batch)
{
    struct call *call = batch->call;

    if (batch->job_count) {
        batch_compress(batch);
        call_read_clock(call);
        /* Compressing later locks the shard twice more, which only a lone request is worth. */
        if (batch->job_count > 1)
            store_set_idle(call->store, false);
        if (batch->hint_count > 1)
            store_prefetch(call->store, batch->hints, batch->hint_count);
        timing_begin_batch(call, batch->job_count);
        for (batch->next = batch->jobs; batch->next < batch->jobs + batch->job_count;) {
            if (batch->next->turn != batch->running)
                begin_turn(batch, batch->next->turn);
            batch->running->conn->protocol->run_jobs(batch);
        }
        store_unlock(call->store);
        batch->has_run = true;
    }
    batch->job_count = batch->hint_count = batch->args_used = batch->text_used = 0;
}

void batch_run_upload(struct batch *batch, struct upload *upload, struct slice *value)
{
    struct call *call = batch->call;

    INVARIANT(batch->job_count == 1);
    call->paged_value = (struct paged_value){&upload->pages, *value};
    *value = upload_value(upload, call->store, *value);
    batch_run(batch);
    call->paged_value.pages = NULL;
}

void batch_begin_round(struct batch *batch)
{
    call_read_clock(batch->call);
    batch->began_at = batch->call->now;
}

void batch_add_turn(struct batch *batch, struct turn *turn)
{
    if (batch_is_full(batch))
        batch_run(batch);
    turn->conn->protocol->add_jobs(batch, turn);
}

void batch_finish(struct batch *batch)
{
    batch_run(batch);
    end_turn(batch);
}
