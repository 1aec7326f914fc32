/* Redis's clients in a batch. */
#include "server/dispatch/transaction.h"
#include "server/net/batch/batch.h"
#include "server/net/batch/speakers.h"
#include "store/invariant.h"

RARE static void complain(struct batch *batch, const struct job *job)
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

static void run(struct batch *batch, const struct job *job)
{
    const struct request *request = &job->request;

    if (UNLIKELY(job->parsed != PARSE_REQUEST))
        complain(batch, job);
    else if (!request->command || request->command->flags & FAST || !batch_defers(batch, job))
        request_run(request, batch->call);
}

HOT_PATH static void run_jobs(struct batch *batch)
{
    for (const struct job *job; (job = batch_begin_job(batch)); batch_end_job(batch, job))
        run(batch, job);
}

static void complain_of_overflow(struct batch *batch, const struct job *job)
{
    (void)job;
    call_overflow_error(batch->call);
}

static void rewind_parser(const struct job *job)
{
    job->turn->conn->parser = (struct request_parser){0};
}

static struct job *add_job(struct batch *batch, struct turn *turn, enum parse_result parsed)
{
    struct job *job = batch_add_job(batch, turn, batch->last.length);

    job->parsed = parsed;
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
RARE static void run_outsize(struct batch *batch, struct turn *turn,
                             const struct request_limits *limits)
{
    struct account account = connection_account(turn->conn);
    struct request_space space = {.args = batch->last.argc, .text_len = batch->last.text_len};
    size_t bytes = space.args * (sizeof *space.argv + sizeof(uint64_t)) + space.text_len;
    struct buffer memory = {0};
    enum claim_result claim = buffer_claim_more(
        &memory, bytes, bytes, holds_much_besides(account.client, &memory), &account);

    if (claim == CLAIM_MUST_WAIT) {
        batch_stop_turn(&(struct job){.turn = turn, .start = turn->consumed});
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
    batch_run(batch);
    buffer_free(&memory, &account);
}

/* There was no memory to read the rest of a request into. It gets an error and is passed over. */
RARE static void give_up_request(struct batch *batch, struct turn *turn)
{
    struct connection *conn = turn->conn;

    conn->out_of_memory = false;
    if (!conn->has_backlog && request_abandon(&conn->parser, &batch->last))
        add_job(batch, turn, PARSE_NEED_SPACE);
    else
        client_starve(&conn->client);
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
            batch_run(batch);
        else
            run_outsize(batch, turn, limits);
        return true;
    case PARSE_MALFORMED:
        batch->last.length = 0;
        add_job(batch, turn, result);
        batch_run(batch);
        return false;
    default:
        /* An earlier request may raise the limits, so only the first of a turn is refused. */
        if (turn->consumed) {
            turn->conn->parser = (struct request_parser){0};
            turn->has_more = true;
            return false;
        }
        add_job(batch, turn, result);
        return true;
    }
}

HOT_PATH static void add_jobs(struct batch *batch, struct turn *turn)
{
    size_t budget = RELAXED_LOAD(batch->call->server->budget.limit);
    struct request_limits limits = {
        .bulk = MAX(config_max_value(&batch->call->config), STORE_MAX_KEY),
        .request = budget - budget / 8,
    };

    if (UNLIKELY(turn->conn->out_of_memory))
        give_up_request(batch, turn);
    for (size_t requests = 0; batch_takes_more(batch, turn, requests, &limits.is_stranger) &&
                              add_next(batch, turn, &limits);)
        requests++;
}

const struct speaker resp_speaker = {"-", add_jobs, run_jobs, complain_of_overflow, rewind_parser};
