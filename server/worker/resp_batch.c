/* The protocol_ops of RESP: parses Redis requests into jobs and runs them. */
#include "server/dispatch/registry.h"
#include "server/dispatch/transaction.h"
#include "server/worker/batch.h"
#include "store/util/invariant.h"

#define MIN_TURN_NSEC 100000
#define MAX_OPTIONS 5 /* arguments after the value of a command such as SET */

RARE static void reply_parse_error(struct batch *batch, const struct job *job)
{
    struct call *call = batch->call;

    call->command = job->request.command;
    request_note_refusal(call);
    if (job->parsed == PARSE_BULK_TOO_LONG) {
        call_error(call,
                   "ERR key or value exceeds maximum allowed size (max-value-size is %zu bytes)",
                   call_max_value(call));
    } else if (job->parsed == PARSE_REQUEST_TOO_LONG) {
        call_too_large(call, "request", call->command);
    } else if (job->parsed == PARSE_MALFORMED) {
        call_error(call, "ERR Protocol error: %s", batch->last.error);
        call_client(call)->quitting = true;
    } else {
        call_error(call, OOM_ERROR);
    }
}

/* Drops the reply of a request that has finished, if CLIENT REPLY says so. */
static void apply_reply_mode(struct call *call)
{
    struct client *client = call_client(call);

    if (LIKELY(client->reply_mode == REPLIES_ON) || call->out->failed)
        return;
    output_rewind(call->out, call->reply_start);
    if (client->reply_mode != REPLIES_OFF)
        client->reply_mode = client->reply_mode == SKIP_NEXT_REPLY ? SKIP_THIS_REPLY : REPLIES_ON;
}

/* MGET and the like are FAST for each key, but take time in proportion to their arguments. */
static bool may_be_slow(const struct request *request)
{
    return request->command && (!(request->command->flags & FAST) || request->argc > MAX_FAST_ARGS);
}

/* A deferred request is parsed again, which costs more than running a few quick ones. */
static bool turn_has_had_its_share(const struct batch *batch)
{
    return call_context(batch->call)->busy_nsec - batch->turn_began_at > MIN_TURN_NSEC;
}

static void run(struct batch *batch, const struct job *job)
{
    const struct request *request = &job->request;

    if (UNLIKELY(job->parsed != PARSE_REQUEST))
        reply_parse_error(batch, job);
    else if (may_be_slow(request) && turn_has_had_its_share(batch) &&
             batch_defer_slow_job(batch, job))
        return;
    else
        request_run(request, batch->call);
    apply_reply_mode(batch->call);
}

HOT_PATH static void run_jobs(struct batch *batch)
{
    for (const struct job *job; (job = batch_begin_job(batch)); batch_end_job(batch, job))
        run(batch, job);
}

static void reply_overflow_error(struct batch *batch, const struct job *job)
{
    (void)job;
    request_note_refusal(batch->call);
    call_overflow_error(batch->call);
    apply_reply_mode(batch->call);
}

static void rewind_parser(const struct job *job)
{
    job->turn->conn->parser = job->parsed == PARSE_REQUEST ? (struct resp_parser){0} : job->before;
}

static struct job *add_job(struct batch *batch, struct turn *turn, enum parse_result parsed)
{
    struct job *job = batch_add_job(batch, turn, batch->last.length);

    job->parsed = parsed;
    return job;
}

static struct job *add_error(struct batch *batch, struct turn *turn, enum parse_result error,
                             const struct command *command)
{
    struct job *job = add_job(batch, turn, error);

    job->before = (struct resp_parser){0};
    job->request.command = command;
    return job;
}

/* The command of the request at which the turn has arrived, or NULL. */
static const struct command *next_command(const struct batch *batch, const struct turn *turn)
{
    struct slice name = resp_command_name(slice_from(turn->input, turn->consumed));

    return name.len ? registry_find(call_context(batch->call)->registry, name) : NULL;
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
                               const struct resp_limits *limits, const struct resp_space *space)
{
    return resp_parse(&turn->conn->parser, slice_from(turn->input, turn->consumed), limits, space,
                      &batch->last);
}

/* Runs a request that has more arguments than the batch has room for. It runs alone, with its
 * argument arrays in a temporary buffer that is claimed as a reply. */
RARE static void run_oversized(struct batch *batch, struct turn *turn,
                               const struct resp_limits *limits)
{
    struct account *account = &turn->conn->client.account;
    struct resp_space space = {.args = batch->last.argc, .text_len = batch->last.text_len};
    size_t bytes = space.args * (sizeof *space.argv + sizeof(uint64_t)) + space.text_len;
    struct buffer memory = {0};
    enum claim_result claim = bytes > budget_max_buffer(account->budget)
                                  ? CLAIM_TOO_LARGE
                                  : buffer_claim(&memory, account, CLAIM_REPLY, bytes, bytes);

    if (claim == CLAIM_MUST_WAIT) {
        batch_stop_turn(
            &(struct job){.turn = turn, .start = turn->consumed, .len = batch->last.length});
        /* If earlier requests ran in this turn, send their replies and retry before waiting. */
        if (!turn->consumed)
            turn->shortage = budget_shortage(account, claim, CLAIM_REPLY, bytes + REPLY_SMALL);
    } else if (claim == CLAIM_TOO_LARGE) {
        add_error(batch, turn, PARSE_REQUEST_TOO_LONG, next_command(batch, turn));
    } else if (!buffer_grow(&memory, bytes)) {
        add_error(batch, turn, PARSE_NO_MEMORY, NULL);
    } else {
        uint64_t *hashes = (uint64_t *)memory.data;

        space.argv = (struct slice *)(hashes + space.args);
        space.text = (char *)(space.argv + space.args);
        INVARIANT(parse(batch, turn, limits, &space) == PARSE_REQUEST);
        add_request(batch, turn, space.argv, hashes);
    }
    batch_run(batch);
    buffer_free(&memory, account, CLAIM_REPLY);
}

/* Handles a request that there is no memory to finish reading. Its remaining bytes are skipped,
 * and it then gets an error. If its end cannot be found, the client is closed. */
RARE static void refuse_partial_request(struct batch *batch, struct turn *turn)
{
    struct connection *conn = turn->conn;

    if (resp_abandon(&conn->parser, &batch->last))
        turn->consumed += batch->last.length;
    else
        client_close_oom(&conn->client);
}

/* Parses one request. False if the input holds no more. */
static bool add_next(struct batch *batch, struct turn *turn, const struct resp_limits *limits)
{
    struct resp_space space = {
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
        turn->conn->in.needed = batch->last.length;
        return false;
    case PARSE_NEED_SPACE:
        if (batch->job_count)
            batch_run(batch);
        else
            run_oversized(batch, turn, limits);
        return true;
    case PARSE_MALFORMED:
        batch->last.length = 0;
        add_error(batch, turn, result, NULL)->before = turn->conn->parser;
        batch_run(batch);
        return false;
    case PARSE_OVER_LIMIT:
        /* An earlier request in this turn may raise the limit, so only the first request of a turn
         * is refused; a later one is parsed again next turn. */
        if (turn->consumed) {
            turn->conn->parser = (struct resp_parser){0};
            turn->has_more = true;
            return false;
        }
        turn->conn->skipped = next_command(batch, turn);
        turn->consumed += batch->last.length;
        return true;
    default:
        add_error(batch, turn, result, turn->conn->skipped)->before =
            (struct resp_parser){.offset = 1, .refusal = result};
        return true;
    }
}

/* Runs the request of an upload in a batch of its own. False if the request is still incomplete. */
OUT_OF_LINE static bool run_upload(struct batch *batch, struct turn *turn,
                                   const struct resp_limits *limits)
{
    batch_run(batch);

    bool is_whole = add_next(batch, turn, limits);
    const struct job *job = batch->jobs;

    if (batch->job_count && job->parsed == PARSE_REQUEST && job->request.refusal == ACCEPTED)
        batch_run_upload(batch, &turn->conn->in.upload,
                         &batch->args[job->request.command->value_at]);
    return is_whole;
}

HOT_PATH static void add_jobs(struct batch *batch, struct turn *turn)
{
    size_t budget = RELAXED_LOAD(call_server(batch->call)->budget.limit);
    struct resp_limits limits = {
        .bulk = MAX(call_max_value(batch->call), STORE_MAX_KEY),
        .request = budget - budget / 8,
    };

    if (UNLIKELY(turn->conn->in.holds == INPUT_REFUSED))
        refuse_partial_request(batch, turn);
    else if (UNLIKELY(turn->conn->in.upload.bytes) &&
             (!upload_is_complete(&turn->conn->in.upload) || !run_upload(batch, turn, &limits)))
        return;
    for (size_t requests = 0; batch_takes_more(batch, turn, requests, &limits.needs_auth) &&
                              add_next(batch, turn, &limits);)
        requests++;
}

/* Assumes that the remaining arguments have the average size of those so far, unless they are few
 * enough to be options. */
static size_t estimate(const struct connection *conn, struct slice input)
{
    struct partial_request partial;

    if (!resp_describe(&conn->parser, input, &partial) || !partial.arg)
        return conn->in.needed;

    size_t args_left = partial.argc - partial.arg - 1;

    return conn->in.needed +
           (args_left > MAX_OPTIONS ? (conn->in.needed / partial.arg + 1) * args_left : 0);
}

/* There are no uploads inside MULTI, because a transaction queues a copy of the whole request. */
static bool find_value(const struct connection *conn, const struct call *call, struct slice input,
                       struct value_location *value)
{
    struct partial_request partial;

    if (is_queueing(&conn->client) || !resp_describe(&conn->parser, input, &partial) ||
        !partial.arg_offset || partial.argc - partial.arg - 1 > MAX_OPTIONS)
        return false;

    const struct command *command =
        partial.arg ? registry_find(call_context(call)->registry, partial.name) : NULL;

    *value = (struct value_location){partial.arg_offset, partial.arg_len};
    return command && command->value_at == partial.arg;
}

static size_t cut_value(struct connection *conn, char *input, struct value_location value,
                        size_t bytes)
{
    return resp_shorten_arg(&conn->parser, input, value.len - bytes);
}

const struct protocol_ops resp_protocol = {
    .error_prefix = "-",
    .add_jobs = add_jobs,
    .run_jobs = run_jobs,
    .reply_overflow_error = reply_overflow_error,
    .rewind = rewind_parser,
    .estimate = estimate,
    .find_value = find_value,
    .cut_value = cut_value,
};
