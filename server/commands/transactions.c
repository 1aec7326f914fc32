/* MULTI, EXEC, DISCARD, WATCH and UNWATCH. */
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/dispatch/dispatch.h"
#include "server/dispatch/transaction.h"

static void run_multi(struct call *call)
{
    if (is_queueing(call_client(call)))
        call_error(call, "ERR MULTI calls can not be nested");
    else if (transaction_open_or_error(call))
        reply_ok(call->out);
}

static bool must_wait(const struct call *call)
{
    return call->out->failed && call_context(call)->shortage.result <= CLAIM_MUST_WAIT;
}

/* Replaces the reply of one queued command, which begins at `start`. */
static void replace_with_overflow_error(struct call *call, const struct command *queued,
                                        size_t start)
{
    const struct command *exec = call->command;
    size_t whole_start = call->reply_start;

    call->command = queued;
    call->reply_start = start;
    call_overflow_error(call);
    call->command = exec;
    call->reply_start = whole_start;
}

/* Runs every queued command, even if the replies do not fit. A reply that does not fit is replaced
 * by an error; if there is no room even for that, one error replaces all the replies. A transaction
 * that has only read so far can still wait for the budget and start again: in that case this
 * returns false. */
static bool run_queued(struct call *call, const struct transaction *transaction)
{
    struct call_context *context = call_context(call);
    const struct request *request;
    const char *drop_reason = NULL; /* why the replies cannot be kept */

    reply_array(call->out, transaction->count);
    for (size_t at = 0; (request = transaction_next(transaction, &at));) {
        context->is_committed |= !(request->command->flags & READS);
        if (!drop_reason && !output_reserve(call->out, REPLY_SMALL))
            drop_reason = context->shortage.result == CLAIM_NO_MEMORY
                              ? "there is no memory for its replies"
                              : "its replies are too large for maxmemory-clients";
        if (must_wait(call))
            return false;
        if (drop_reason)
            output_rewind(call->out, call->reply_start);

        size_t start = call->out->len;

        context->is_in_exec = true;
        request_run_nested(request, call);
        context->is_in_exec = false;
        if (must_wait(call))
            return false;
        if (call->out->failed)
            replace_with_overflow_error(call, request->command, start);
    }
    if (drop_reason)
        call_error(call, "ERR the transaction ran, but %s", drop_reason);
    return true;
}

static void run_exec(struct call *call)
{
    struct client *client = call_client(call);

    if (!is_queueing(client)) {
        call_error(call, "ERR EXEC without MULTI");
        return;
    }
    if (client->transaction->has_error) {
        transaction_discard(call);
        call_error(call, "EXECABORT Transaction discarded because of previous errors.");
        return;
    }

    struct transaction *transaction = transaction_take(call);

    if (!transaction)
        return;
    /* Checking the watches ends them, so an EXEC that has any cannot be run again. */
    call_context(call)->is_committed = transaction->watches.end > 0;
    if (transaction_watch_dirty(call, transaction)) {
        reply_null_array(call->out);
    } else if (!run_queued(call, transaction)) {
        transaction_put_back(client, transaction);
        return;
    }
    transaction_free(call, transaction);
}

static void run_watch(struct call *call)
{
    if (is_queueing(call_client(call)))
        call_error(call, "ERR WATCH inside MULTI is not allowed");
    else if (transaction_watch_or_error(call))
        reply_ok(call->out);
}

static void run_unwatch(struct call *call)
{
    transaction_discard(call);
    reply_ok(call->out);
}

static void run_discard(struct call *call)
{
    if (is_queueing(call_client(call)))
        run_unwatch(call);
    else
        call_error(call, "ERR DISCARD without MULTI");
}

const struct command transaction_commands[] = {
    {"multi", run_multi, 1, FAST | NO_QUEUE | NO_SCRIPT, .summary = "Start a transaction"},
    {"exec", run_exec, 1, NO_QUEUE | NO_SCRIPT, .summary = "Run the queued commands as one"},
    {"discard", run_discard, 1, FAST | NO_QUEUE | NO_SCRIPT, .summary = "Drop the queued commands"},
    {"watch", run_watch, -2, FAST | NO_QUEUE | NO_SCRIPT, ALL_KEYS, .usage = "key [key ...]",
     .summary = "Have the next EXEC fail if these keys change"},
    {"unwatch", run_unwatch, 1, FAST | NO_SCRIPT, .summary = "Forget the watched keys"},
    {0},
};
