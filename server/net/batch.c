#include "server/net/batch.h"

#include "server/commands/timing.h"
#include "server/commands/transaction.h"
#include "server/core/password.h"
#include "store/invariant.h"

/* A connection that has more goes to the back of the queue. */
#define REQUESTS_PER_TURN 256
#define SLOW_MSEC_PER_TURN 2

#define ENOUGH_HINTS 64
#define USUAL_MOST_ARGS 128

/* Leaves the input from `start` on for a later turn. What was parsed ahead is forgotten. */
static void stop_turn(struct turn *turn, size_t start)
{
    turn->stopped = turn->has_more = true;
    turn->consumed = start;
    turn->conn->parser = (struct request_parser){0};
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
        timing_begin_batch(call, batch->job_count);
    }
    outbox_begin_turn(batch->outbox, turn->conn);
    batch->running = turn;
    turn->conn->replies_swell = false;
    call->client = &turn->conn->client;
    store_select(call->store, RELAXED_LOAD(call->client->db));
}

__attribute__((cold)) static void complain(struct batch *batch, const struct job *job)
{
    struct call *call = batch->call;

    transaction_spoil(call->client);
    if (job->parsed == PARSE_BULK_TOO_LONG) {
        call_error(call,
                   "ERR key or value exceeds maximum allowed size (max-value-size is %zu bytes)",
                   config_max_value(&call->config));
    } else if (job->parsed == PARSE_REQUEST_TOO_LONG) {
        call_error(call, "ERR request is too large for maxmemory-clients (%zu bytes)",
                   config_client_budget(&call->config));
    } else if (job->parsed == PARSE_MALFORMED) {
        call_error(call, "ERR Protocol error: %s", batch->last.error);
        call->client->quitting = true;
    } else {
        call_error(call, OOM_ERROR);
    }
}

/* The reply did not fit. The command has changed nothing, and can be run again. */
__attribute__((cold)) static void handle_overflow(struct batch *batch, const struct job *job,
                                                  size_t mark, bool has_run)
{
    struct connection *conn = job->turn->conn;
    struct call *call = batch->call;
    struct shortage shortage = call->shortage;

    output_rewind(call->out, mark);
    call->reply_start = mark;
    if (shortage.claim == CLAIM_MUST_WAIT || !has_run) {
        stop_turn(job->turn, job->start);
        connection_wait(conn, shortage.bytes - (mark ? MIN(conn->out.claim, shortage.bytes) : 0));
    } else if (shortage.claim == CLAIM_TOO_LARGE && mark) {
        stop_turn(job->turn, job->start); /* it may fit once the earlier replies have left */
        conn->replies_swell = true;
    } else {
        call_overflow_error(call);
    }
}

static bool has_overstayed(const struct batch *batch, const struct job *job)
{
    const struct command *command = job->request.command;

    return job->parsed == PARSE_REQUEST && command && !(command->flags & FAST) && job->start &&
           clock_now(&batch->call->server->clock) - job->turn->conn->board->now >
               SLOW_MSEC_PER_TURN;
}

static void run_job(struct batch *batch, const struct job *job)
{
    struct turn *turn = job->turn;
    struct call *call = batch->call;

    if (turn != batch->running)
        begin_turn(batch, turn);
    if (UNLIKELY(turn->stopped))
        return;
    if (UNLIKELY(call->client->quitting || outbox_turn_is_full(batch->outbox) ||
                 has_overstayed(batch, job))) {
        stop_turn(turn, job->start);
        return;
    }

    size_t mark = call->reply_start = call->out->len;

    call->is_committed = false;

    bool has_room = output_reserve(call->out, REPLY_SMALL);

    if (LIKELY(has_room && job->parsed == PARSE_REQUEST))
        request_run(&job->request, call);
    else if (has_room)
        complain(batch, job);

    if (UNLIKELY(call->out->failed))
        handle_overflow(batch, job, mark, has_room);
    if (UNLIKELY(turn->conn->waiting_since) && !turn->stopped)
        connection_progress(turn->conn);
}

static void run_batch(struct batch *batch)
{
    struct call *call = batch->call;

    if (batch->job_count) {
        call->now = clock_now(&call->server->clock);
        store_set_time(call->store, call->now);
        if (batch->hint_count > 1)
            store_prefetch(call->store, batch->hints, batch->hint_count);
        timing_begin_batch(call, batch->job_count);
        for (size_t i = 0; i < batch->job_count; i++)
            run_job(batch, &batch->jobs[i]);
        store_unlock(call->store);
    }
    batch->job_count = batch->hint_count = batch->args_used = batch->text_used = 0;
}

static struct job *add_job(struct batch *batch, struct turn *turn, enum parse_result parsed)
{
    struct job *job = &batch->jobs[batch->job_count++];

    job->turn = turn;
    job->start = turn->consumed;
    job->parsed = parsed;
    turn->consumed += batch->last.length;
    return job;
}

static void add_request(struct batch *batch, struct turn *turn, const struct slice *argv,
                        uint64_t *hashes)
{
    struct request *request = &add_job(batch, turn, PARSE_REQUEST)->request;
    unsigned db = RELAXED_LOAD(turn->conn->client.db);

    request->argc = batch->last.argc;
    request->argv = argv;
    request->hashes = hashes;
    request_prepare(request, batch->call);
    for (size_t at = request->first_key; at < request->keys_end && batch->hint_count < BATCH_HINTS;
         at += request->key_step)
        batch->hints[batch->hint_count++] = (struct store_hint){hashes[at], db};
}

static enum parse_result parse(struct batch *batch, const struct turn *turn,
                               const struct request_limits *limits,
                               const struct request_space *space)
{
    return request_parse(&turn->conn->parser, slice_from(turn->input, turn->consumed), limits,
                         space, &batch->last);
}

/* A request with more arguments than a batch has room for runs alone, in borrowed memory. */
__attribute__((cold)) static void run_outsize(struct batch *batch, struct turn *turn,
                                              const struct request_limits *limits)
{
    struct account account = connection_account(turn->conn);
    struct request_space space = {.args = batch->last.argc, .text_len = batch->last.text_len};
    size_t bytes = space.args * (sizeof *space.argv + sizeof(uint64_t)) + space.text_len;
    struct buffer memory = {0};
    enum claim_result claim = buffer_claim(&memory, bytes, &account);

    if (claim == CLAIM_MUST_WAIT) {
        stop_turn(turn, turn->consumed);
        connection_wait(turn->conn, bytes);
    } else if (claim == CLAIM_TOO_LARGE) {
        add_job(batch, turn, PARSE_REQUEST_TOO_LONG);
    } else if (!buffer_grow(&memory, bytes)) {
        add_job(batch, turn, PARSE_NEED_SPACE);
    } else {
        uint64_t *hashes = (uint64_t *)memory.data;

        space.argv = (struct slice *)(hashes + space.args);
        space.text = (char *)(space.argv + space.args);
        INVARIANT(parse(batch, turn, limits, &space) == PARSE_REQUEST);
        add_request(batch, turn, space.argv, hashes);
    }
    run_batch(batch);
    buffer_free(&memory, &account);
}

/* There was no memory to read the rest of a request into. It gets an error and is passed over. */
__attribute__((cold)) static void give_up_request(struct batch *batch, struct turn *turn)
{
    struct connection *conn = turn->conn;

    conn->out_of_memory = false;
    if (!conn->has_backlog && request_abandon(&conn->parser, &batch->last))
        add_job(batch, turn, PARSE_NEED_SPACE);
    else
        conn->broken = true;
}

static bool is_full(const struct batch *batch)
{
    return batch->job_count == BATCH_JOBS || batch->hint_count >= ENOUGH_HINTS ||
           batch->args_used > BATCH_ARGS - USUAL_MOST_ARGS;
}

/* Parses one request. False if the input holds no more. */
static bool add_next(struct batch *batch, struct turn *turn, const struct request_limits *limits)
{
    struct request_space space = {
        .argv = batch->args + batch->args_used,
        .args = BATCH_ARGS - batch->args_used,
        .text = batch->text + batch->text_used,
        .text_len = BATCH_TEXT - batch->text_used,
    };
    enum parse_result result = parse(batch, turn, limits, &space);

    switch (result) {
    case PARSE_REQUEST:
        add_request(batch, turn, space.argv, batch->hashes + batch->args_used);
        batch->args_used += batch->last.argc;
        batch->text_used += batch->last.text_len;
        return true;
    case PARSE_NOTHING:
        turn->consumed += batch->last.length;
        return true;
    case PARSE_NEED_MORE:
        turn->conn->request_bytes = batch->last.length;
        return false;
    case PARSE_NEED_SPACE:
        if (batch->job_count)
            run_batch(batch);
        else
            run_outsize(batch, turn, limits);
        return true;
    case PARSE_MALFORMED:
        batch->last.length = 0;
        add_job(batch, turn, result);
        run_batch(batch);
        return false;
    default:
        add_job(batch, turn, result);
        return true;
    }
}

void batch_add_turn(struct batch *batch, struct turn *turn)
{
    const struct config *config = &batch->call->config;
    size_t budget = RELAXED_LOAD(batch->call->server->budget.limit);
    struct request_limits limits = {
        .bulk = MAX(config_max_value(config), STORE_MAX_KEY),
        .request = budget - budget / 8,
    };

    if (is_full(batch))
        run_batch(batch);
    if (UNLIKELY(turn->conn->out_of_memory))
        give_up_request(batch, turn);
    for (size_t requests = 0; turn->consumed < turn->input.len; requests++) {
        /* The last request may have given the password, which lifts the limits on this one. */
        if (is_full(batch) || limits.is_stranger)
            run_batch(batch);
        limits.is_stranger = client_needs_password(&turn->conn->client, config);
        turn->has_more |= requests == REQUESTS_PER_TURN;
        if (turn->has_more || !add_next(batch, turn, &limits))
            break;
    }
}

void batch_finish(struct batch *batch)
{
    run_batch(batch);
    end_turn(batch);
}
