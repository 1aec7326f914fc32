/* Takes a parsed RESP request to its handler: finds the command, checks it, and locks its shards. A
 * request is prepared some time before it runs, so that the keys of many requests can be prefetched
 * in between. */
#pragma once

#include "server/dispatch/call_context.h"

/* Why a request is answered with an error instead of being run. */
enum refusal {
    ACCEPTED,
    UNKNOWN_COMMAND,
    UNKNOWN_SUBCOMMAND,
    WRONG_ARITY,
    KEY_TOO_LONG,
    NO_PASSWORD,
    NO_PERMISSION,
    LOADING,
    NOT_IN_MULTI,
    NOT_WHILE_SUBSCRIBED,
    SCRIPT_IS_BUSY,
};

struct request {
    size_t argc;
    const struct slice *argv;
    uint64_t *hashes; /* parallel to argv; request_prepare() fills in the keys' hashes */

    /* Set by request_prepare(). */
    const struct command *command;
    unsigned id;
    enum refusal refusal;
    uint32_t first_key, keys_end, key_step;
};

/* Finds the command and its keys, and checks the arity. The range of keys can include the argument
 * that counts them. */
void request_resolve(struct request *request, const struct registry *registry);
/* Finds the command, checks the arity and the key lengths, and hashes the keys. Needs no lock. A
 * failed check is stored in `refusal`, and answered when the request is run. */
void request_prepare(struct request *request, const struct call *call);

/* Names the shards that an accepted request needs, for the next store_lock(). */
void request_want(const struct request *request, struct store_session *store);
/* Keeps its keys from eviction, until the operation ends. Their shards must be locked. */
void request_keep_keys(const struct request *request, struct store_session *store);

static inline size_t request_key_count(const struct request *request)
{
    return request->keys_end ? (request->keys_end - request->first_key - 1) / request->key_step + 1
                             : 0;
}

/* Locks the request's shards and runs it, queues it inside MULTI, or replies with its refusal. The
 * shards stay locked. If the output has failed, the request has changed nothing, and the call's
 * shortage says why. */
void request_run(const struct request *request, struct call *call);

/* Call when a request is answered with an error instead of being run. It fails the open
 * transaction, and ends what was kept for this request alone, such as its wait. */
void request_note_refusal(struct call *call);

/* Runs a request inside the current call (EXEC or a script), which must be undoable, and have the
 * request's shards locked and its keys kept. The call's arguments are restored afterwards. If the
 * output has failed or the call is refused, the caller must stop. */
void request_run_nested(const struct request *request, struct call *call);
/* Runs an accepted request from a primary, whose shards must be locked, with no checks and no
 * statistics. */
void request_apply(const struct request *request, struct call *call);
