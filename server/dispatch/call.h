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
#include "store/keys.h"

#define SYNTAX_ERROR "ERR syntax error"
#define OOM_ERROR "OOM command not allowed when used memory > 'maxmemory'."

struct registry;

struct call {
    /* The request. */
    const struct command *command;
    size_t argc;
    const struct slice *argv;
    const uint64_t *hashes; /* beside argv; set where it holds a key */
    struct client *client;
    struct output *out;
    size_t reply_start;
    bool has_failed;          /* the reply is an error */
    bool is_committed;        /* it has changed things, so it can neither wait nor be run again */
    struct shortage shortage; /* why the output has failed */

    /* The worker. */
    struct store_session *store;
    msec_t now;
    int64_t lag_nsec;  /* how long commands have run since `now` was read */
    int64_t coarse_at; /* see timing.h */
    struct counters *counters;
    struct usage *usage;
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

/* Locks the shards that the request wants, and sees that the time is that of having them. */
static inline void call_lock(struct call *call)
{
    if (store_lock(call->store))
        call_read_clock(call);
}

static inline struct account call_account(const struct call *call)
{
    return (struct account){&call->server->budget, call->client, call->now};
}

static inline struct store_key call_key(const struct call *call, size_t at)
{
    return (struct store_key){call->argv[at].data, call->argv[at].len, call->hashes[at]};
}

/* Replaces whatever the call has replied so far. Returns false, for `return call_error(...)`. */
PRINTF_LIKE(2, 3) bool call_error(struct call *call, const char *format, ...);
/* Says why the output has failed, in place of the reply. */
bool call_overflow_error(struct call *call);
/* Has the call run again once the budget could grant `bytes` more. Returns false. */
bool call_wait(struct call *call, size_t bytes);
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

/* Replies with part of a value. */
void reply_value(struct call *call, const struct store_item *item, size_t offset, size_t len);

const char *type_name(enum store_type type);

#define COMMAND_NAME_MAX 32
/* Copies a command's name in capitals, and returns `to`. */
char *upper_case(char to[static COMMAND_NAME_MAX], const char *name);
