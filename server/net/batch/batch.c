#include "server/net/batch/batch.h"

#include "server/dispatch/timing.h"
#include "store/invariant.h"

#define SLOW_MSEC_PER_TURN 2
#define MOST_LAG_NSEC 500000

void batch_stop_turn(const struct job *job)
{
    struct turn *turn = job->turn;

    turn->stopped = turn->has_more = true;
    turn->consumed = job->start;
    turn->conn->speaker->rewind(job);
}

static void end_turn(struct batch *batch)
{
    struct turn *turn = batch->running;

    if (turn)
        turn->conn->replies_swell |= outbox_end_turn(batch->outbox) > turn->consumed;
    batch->running = NULL;
}

static void begin_turn(struct batch *batch, struct turn *turn)
{
    struct call *call = batch->call;

    end_turn(batch);
    if (outbox_is_crowded(batch->outbox)) {
        store_unlock(call->store);
        outbox_send(batch->outbox);
        call_read_clock(call);
        timing_begin_batch(call, batch->job_count);
    }
    outbox_begin_turn(batch->outbox, turn->conn);
    batch->running = turn;
    turn->conn->replies_swell = false;
    call->client = &turn->conn->client;
    store_select(call->store, RELAXED_LOAD(call->client->db));
}

/* The reply did not fit. The command has changed nothing, and can be run again. */
RARE static void handle_overflow(struct batch *batch, const struct job *job, bool has_run)
{
    struct connection *conn = job->turn->conn;
    struct call *call = batch->call;
    struct shortage shortage = call->shortage;
    size_t mark = call->reply_start;

    output_rewind(call->out, mark);
    if (shortage.claim == CLAIM_GRANTED && !has_run) {
        batch_stop_turn(job); /* there is no memory even for an error */
        connection_wait_for_memory(conn);
    } else if (shortage.claim == CLAIM_MUST_WAIT || !has_run) {
        batch_stop_turn(job);
        connection_wait(conn, shortage.bytes - (mark ? MIN(conn->out.claim, shortage.bytes) : 0));
    } else if (shortage.claim == CLAIM_TOO_LARGE && mark) {
        batch_stop_turn(job); /* it may fit once the earlier replies have left */
        conn->replies_swell = true;
    } else {
        conn->speaker->complain_of_overflow(batch, job);
    }
}

bool batch_defers(const struct batch *batch, const struct job *job)
{
    msec_t began_at = job->turn->conn->board->now;

    if (!job->start || clock_now(&batch->call->server->clock) - began_at <= SLOW_MSEC_PER_TURN)
        return false;
    batch_stop_turn(job);
    return true;
}

/* Sees that the job has room for a small reply, or else stops its turn. */
static bool admit(struct batch *batch, const struct job *job)
{
    struct call *call = batch->call;

    if (UNLIKELY(call->client->quitting || outbox_turn_is_full(batch->outbox))) {
        batch_stop_turn(job);
        return false;
    }
    call->reply_start = call->out->len;
    call->is_committed = false;
    if (LIKELY(output_reserve(call->out, REPLY_SMALL)))
        return true;
    handle_overflow(batch, job, false);
    return false;
}

const struct job *batch_begin_job(struct batch *batch)
{
    const struct turn *turn = batch->running;

    while (batch->next < batch->jobs + batch->job_count && batch->next->turn == turn) {
        const struct job *job = batch->next++;

        if (LIKELY(!turn->stopped) && admit(batch, job))
            return job;
    }
    return NULL;
}

void batch_end_job(struct batch *batch, const struct job *job)
{
    struct turn *turn = job->turn;

    if (UNLIKELY(batch->call->lag_nsec > MOST_LAG_NSEC))
        call_read_clock(batch->call);
    if (UNLIKELY(batch->call->out->failed))
        handle_overflow(batch, job, true);
    if (UNLIKELY(turn->conn->waiting_since) && !turn->stopped)
        connection_progress(turn->conn);
}

OUT_OF_LINE void batch_run(struct batch *batch)
{
    struct call *call = batch->call;

    if (batch->job_count) {
        call_read_clock(call);
        if (batch->hint_count > 1)
            store_prefetch(call->store, batch->hints, batch->hint_count);
        timing_begin_batch(call, batch->job_count);
        for (batch->next = batch->jobs; batch->next < batch->jobs + batch->job_count;) {
            if (batch->next->turn != batch->running)
                begin_turn(batch, batch->next->turn);
            batch->running->conn->speaker->run_jobs(batch);
        }
        store_unlock(call->store);
    }
    batch->job_count = batch->hint_count = batch->args_used = batch->text_used = 0;
}

void batch_add_turn(struct batch *batch, struct turn *turn)
{
    if (batch_is_full(batch))
        batch_run(batch);
    turn->conn->speaker->add_jobs(batch, turn);
}

void batch_finish(struct batch *batch)
{
    batch_run(batch);
    end_turn(batch);
}
