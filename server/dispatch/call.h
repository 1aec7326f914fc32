/* What a command's handler is given, and the checks that handlers share.
 *
 * A handler checks first and changes last. A reply that carries stored data may not fit in the
 * clients' budget at the moment, and the command is then run again later. So write such a reply,
 * and check that the output has not failed, before changing anything. Small replies always fit.
 *
 * A handler that changes several things, any of which may fail, first calls store_begin_undoable().
 * The dispatcher then undoes them all if the call is refused or has to run again.
 *
 * A handler runs on its client's worker, with the shards of its keys locked, and none of those keys
 * is evicted meanwhile. The functions here that use the store rely on those locks. */
#pragma once

#include "protocol/reply.h"
#include "server/config/config.h"
#include "server/dispatch/command.h"
#include "store/collection/handle.h"
#include "store/compression.h"
#include "store/operation.h"
#include "store/pages.h"
#include "store/store.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

#define SYNTAX_ERROR "ERR syntax error"
#define LOADING_ERROR "LOADING Redis is loading the dataset in memory"
#define OOM_ERROR "OOM command not allowed when used memory > 'maxmemory'."

#define MAX_QUOTED 128 /* the most bytes of a client's arguments that an error quotes */

#define MIN_STREAMED (256 * KIB) /* a smaller compressed value is decompressed into the reply */
#define MIN_SPLICED (64 * KIB)   /* a smaller value is cheaper to copy than to pin */

struct clock;
struct glob;

/* An uploaded value: whole pages, and the remainder of less than a page. See
 * server/net/upload.h. */
struct paged_value {
    struct store_pages *pages; /* or NULL */
    struct slice rest;
};

/* All that a data command sees. The client and the server are in call_context.h. */
struct call {
    const struct command *command;
    size_t argc;
    const struct slice *argv;
    const uint64_t *hashes; /* parallel to argv; set only for the arguments that are keys */
    struct paged_value paged_value;

    struct output *out;
    size_t reply_start; /* where this call's reply begins in `out` */
    bool has_failed;    /* the reply is an error */

    struct store_session *store; /* has the shards of the call's keys locked */
    msec_t now;                  /* does not advance during a call */
    msec_t lag;                  /* of `now` behind the clock; only a primary's commands have one */
};

/* max-value-size, in bytes. */
size_t call_max_value(const struct call *call);
/* A bitmap need never be in a request or a reply, so it may be as large as a collection. */
size_t call_max_bitmap(const struct call *call);
struct collection_limits call_collection_limits(const struct call *call);
/* Convert between Unix time in milliseconds and the clock of `now`. Both saturate. */
msec_t call_time_from_unix(const struct call *call, int64_t unix_msec);
int64_t call_time_to_unix(const struct call *call, msec_t time);
const struct clock *call_clock(const struct call *call);
/* A seed for next_random() that differs between calls. */
uint64_t call_random_seed(const struct call *call);

bool call_is_in_script(const struct call *call);
/* True if the client's user may have this call read keys that it does not name. */
bool call_may_read_any_key(const struct call *call);
bool call_is_in_cluster(const struct call *call);
/* In a cluster a flush must not miss keys that move. If this returns false, the call has been
 * refused or will run again. `pattern` has no data if all keys go. */
bool call_may_flush(struct call *call, struct slice pattern);
/* False in a cluster if SORT's pattern could name a key outside the slot of the call's first. */
bool call_pattern_stays_in_slot(const struct call *call, struct slice pattern);

/* Keyspace events. A write is published under the event in its command's row. These two rename the
 * events of the call's later writes, which have none if `event` is NULL. */
void call_name_event(struct call *call, const char *event);
void call_name_event_in_class(struct call *call, const char *event, unsigned event_class);
/* These publish "expire" or "hexpire", for a write that has set a deadline as well. */
void call_report_deadline(struct call *call, const struct store_key *key);
void call_report_field_deadline(struct call *call, const struct store_key *key);

static inline struct store_key call_key(const struct call *call, size_t at)
{
    return (struct store_key){call->argv[at].data, call->argv[at].len, call->hashes[at]};
}

/* Replaces whatever the call has replied so far with an error. Returns false, so that a check can
 * end with `return call_error(...)`. */
PRINTF_LIKE(2, 3) bool call_error(struct call *call, const char *format, ...);
/* Like call_error(), for an error that Redis would not give: a lack of memory, or a limit of
 * plrud's. The whole transaction or script is then undone. */
PRINTF_LIKE(2, 3) bool call_refuse(struct call *call, const char *format, ...);
/* The error for a request, reply or transaction that can never fit in the clients' budget. It ends
 * with the advice of `command`, which may be NULL. */
bool call_too_large(struct call *call, const char *what, const struct command *command);
/* Replaces a reply that did not fit with an error that names the limit. Returns false. */
bool call_overflow_error(struct call *call);
bool call_wrong_arity(struct call *call);
/* For a subcommand with too many arguments, which its arity cannot express. */
bool call_subcommand_error(struct call *call);
bool call_key_too_long(struct call *call);

/* Reads keywords from argument `at` on; words[i] sets bit i of `*flags`. `words` ends with NULL.
 * Returns the index of the first argument that is not a keyword, or argc. */
size_t parse_keywords(const struct call *call, size_t at, const char *const *words,
                      unsigned *flags);

/* When one of these checks returns false, the handler must return: the client has been sent an
 * error or, after stored_or_error(), the command may have been set to run again. STORE_MISSING is
 * not an error. */
bool int_or_error(struct call *call, struct slice text, int64_t *value);
bool int_in_range_or_error(struct call *call, struct slice text, int64_t min, int64_t max,
                           int64_t *value);
/* Gives the index of a keyword among `words`, which end with NULL. */
bool choice_or_error(struct call *call, struct slice word, const char *const *words, int *choice);
/* For an integer of at least `min`. Anything else gets `error`. */
bool count_or_error(struct call *call, struct slice text, int64_t min, const char *error,
                    size_t *count);
bool db_or_error(struct call *call, struct slice text, unsigned *db);
/* Reads a number of milliseconds, and gives the time at which they end. */
bool timeout_or_error(struct call *call, struct slice text, msec_t *until);
/* Checks that the key in argument `at` is missing or has this type. */
bool type_or_error(struct call *call, size_t at, enum store_type type);
bool stored_or_error(struct call *call, enum store_status status);
bool string_or_error(struct call *call, const struct store_attrs *attrs);
bool pattern_or_error(struct call *call, struct slice pattern, struct glob *glob);
bool value_fits_or_error(struct call *call, uint64_t size);
bool bitmap_fits_or_error(struct call *call, uint64_t size);

/* Checks that `bytes` in all could be had, before the first of several allocations. */
bool memory_or_error(struct call *call, size_t bytes, bool is_key);
/* A result or a reply of more than this is sized before memory is taken for it, so that a refusal
 * evicts next to nothing. */
size_t call_large_bytes(const struct call *call);
/* Makes room for the rest of a reply, of which `spliced` further bytes need none. If it returns
 * false the output has failed. */
bool call_expect_reply(struct call *call, size_t bytes, size_t spliced);
size_t call_max_reply(const struct call *call);

/* Working memory for one call. Allocating may evict other keys, and returns NULL after answering
 * the client. call_free() takes NULL. */
void *call_alloc_or_error(struct call *call, size_t bytes);
void call_free(struct call *call, void *memory);

/* Has the call wait for more garbage to be collected, and returns true, unless it is part of a
 * transaction or a script. It must have changed nothing. */
bool call_waits_for_sweep(struct call *call);

/* Counts a hit or a miss, and returns `found`. */
bool call_count_read(struct call *call, bool found);
/* Look up the key in argument `at`, and count the hit or the miss. Only call_get() counts as an
 * access for the eviction policy. */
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

/* Does the part of a coming call_put() that needs no lock. Call it before any shard is wanted. */
static inline void call_prepare_put(struct call *call, uint64_t key_hash, struct slice value)
{
    if (!call->paged_value.pages)
        store_prepare_put(call->store, key_hash, value.data, value.len);
}

/* Prepares to edit the value that has just been found. A large compressed one is expanded over
 * several turns: until then this returns false, and the request is run again. */
bool call_expand(struct call *call, const struct store_key *key, struct store_item *item);

static inline bool call_may_edit(struct call *call, const struct store_key *key,
                                 struct store_item *item)
{
    return LIKELY(!item->is_compressed) || call_expand(call, key, item);
}

/* How many bytes at the start of a value are spliced instead of being copied into the reply. They
 * are sent from the entry's own pages, or decompressed from them as the socket takes them. */
static inline size_t call_spliced_bytes(const struct call *call, const struct store_item *item)
{
    if (item->size < MIN_SPLICED || !call->out->splice)
        return 0;
    if (item->is_compressed)
        return item->size >= MIN_STREAMED ? item->size : 0;
    return store_paged_bytes(item->size);
}

/* Writes a whole value to the reply. `to` must have space for the bytes that are not spliced. The
 * output fails if the pages cannot be pinned. */
void call_write_value(struct call *call, const struct store_item *item, char *to);

/* Replies with `len` bytes of a value from `offset` on, as a bulk string. The output may fail. */
void reply_value(struct call *call, const struct store_item *item, size_t offset, size_t len);

const char *type_name(enum store_type type);

#define MAX_COMMAND_NAME 32
/* Copies a command's name in capitals, and returns `to`. */
char *upper_case(char to[static MAX_COMMAND_NAME], const char *name);
