/* What a command's handler is given, and the checks that handlers share.
 *
 * A handler checks first and changes last. A reply that carries stored data may not fit in the
 * clients' budget just now, and the command is then run again later: so write such a reply, and
 * see that the output has not failed, before changing anything. Small replies always fit. */
#pragma once

#include "protocol/reply.h"
#include "server/clients/buffer.h"
#include "server/core/server.h"
#include "server/dispatch/command.h"
#include "store/pages.h"

#define SYNTAX_ERROR "ERR syntax error"
#define OOM_ERROR "OOM command not allowed when used memory > 'maxmemory'."

#define MIN_SPLICED (64 * KIB) /* a smaller value is cheaper to copy than to pin */

_Static_assert(MIN_SPLICED > MAX_SMALL_HOLDING, "pins must not drain the budget's reserves");

struct registry;

/* A value that was received into pages, but for its end. */
struct paged_value {
    struct store_pages *pages; /* or NULL */
    struct slice rest;
};

struct call {
    /* The request. */
    const struct command *command;
    size_t argc;
    const struct slice *argv;
    const uint64_t *hashes; /* beside argv; set where it holds a key */
    struct paged_value paged_value;
    struct client *client;
    struct output *out;
    size_t reply_start;
    bool has_failed;          /* the reply is an error */
    bool is_committed;        /* it has changed things, so it can neither wait nor be run again */
    struct shortage shortage; /* why the output has failed; CLAIM_GRANTED: just run it again */

    /* The worker. */
    struct store_session *store;
    msec_t now;
    int64_t lag_nsec;  /* how long commands have run since `now` was read */
    int64_t coarse_at; /* see timing.h */
    struct counters *counters;
    struct command_stats *command_stats;
    struct server *server;
    const struct registry *registry;
    unsigned config_version;
    struct config config; /* its own copy */
};

static inline void call_sync_config(struct call *call)
{
    server_sync_config(call->server, &call->config, &call->config_version);
}

/* Only between requests: time stands still during one, be it a transaction or a script. */
void call_read_clock(struct call *call);

/* Has the call run again in a later turn. Returns false. */
bool call_retry(struct call *call);
/* The same, once the budget has granted what the call lacks. */
bool call_wait(struct call *call, struct shortage shortage);

/* Locks the shards that the request wants, and sees that the time is that of having them. If it
 * returns false the request must not run now: the shards are busy, or the client has been killed.
 */
static inline bool call_lock(struct call *call)
{
    enum store_locking locking = store_lock_soon(call->store);

    if (locking != STORE_LOCKED)
        call_read_clock(call);
    return (locking != STORE_BUSY && !RELAXED_LOAD(call->client->close_asap)) || call_retry(call);
}

/* For a script or transaction, before it writes anything. If it returns false the call is to wait.
 */
bool call_may_commit(struct call *call);
/* After STORE_NO_MEMORY. True if that was only because other writes were in the way, in which case
 * the call is to run again. */
bool call_retries_write(struct call *call);

static inline struct store_key call_key(const struct call *call, size_t at)
{
    return (struct store_key){call->argv[at].data, call->argv[at].len, call->hashes[at]};
}

/* Replaces whatever the call has replied so far. Returns false, for `return call_error(...)`. */
PRINTF_LIKE(2, 3) bool call_error(struct call *call, const char *format, ...);
/* Says why the output has failed, in place of the reply. */
bool call_overflow_error(struct call *call);
bool call_wrong_arity(struct call *call);

/* Reads keywords from argument `at` on: words[i] sets bit i. Returns where they end. */
size_t read_flags(const struct call *call, size_t at, const char *const *words, unsigned *flags);

/* Each of these has answered the client if it returns false. */
bool int_or_error(struct call *call, struct slice text, int64_t *value);
bool stored_or_error(struct call *call, enum store_status status);
bool string_or_error(struct call *call, const struct store_attrs *attrs);
bool value_fits_or_error(struct call *call, uint64_t size);

/* Counts a hit or a miss, and returns `found`. */
bool call_count_read(struct call *call, bool found);
/* Look a key up for a read, and count the hit or the miss. Only call_get() is a use of the key. */
bool call_get(struct call *call, size_t at, struct store_item *item);
bool call_peek(struct call *call, size_t at, struct store_item *item);

/* Like store_put(), but takes over the pages of a value that was received into them. */
static inline enum store_status call_put(struct call *call, const struct store_key *key,
                                         struct slice value, const struct store_attrs *attrs)
{
    const struct paged_value *paged = &call->paged_value;

    if (paged->pages)
        return store_put_pages(call->store, key, paged->pages, paged->rest.data, paged->rest.len,
                               attrs);
    return store_put(call->store, key, value.data, value.len, attrs);
}

/* How much of the start of a value is sent from its own pages, and takes no space in the reply. */
static inline size_t call_spliced_bytes(const struct call *call, const struct store_item *item)
{
    return item->size >= MIN_SPLICED && call->out->splice ? store_paged_bytes(item->size) : 0;
}

/* Puts a whole value in the reply at `to`, which has space for what is not spliced. The output may
 * fail. */
void call_write_value(struct call *call, const struct store_item *item, char *to);

/* Replies with part of a value. */
void reply_value(struct call *call, const struct store_item *item, size_t offset, size_t len);

const char *type_name(enum store_type type);

#define MAX_COMMAND_NAME 32
/* Copies a command's name in capitals, and returns `to`. */
char *upper_case(char to[static MAX_COMMAND_NAME], const char *name);
