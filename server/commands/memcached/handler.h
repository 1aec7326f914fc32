/* What a handler of memcached requests is given, and the helpers that handlers share.
 *
 * A handler runs with its key's shard locked. It fills in the outcome and returns a status, from
 * which mc_run() writes the reply. Only a handler that returns stored data writes its own reply,
 * because it must do so before it changes anything (see server/dispatch/call.h). */
#pragma once

#include "protocol/memcached/message.h"
#include "server/dispatch/call_context.h"
#include "server/state/cas.h"
#include "server/state/server.h"

struct mc_call {
    uint64_t *last_cas; /* the worker's own, so that a new number needs no shared counter */
    struct call *call;
    const struct mc_request *request;
    struct store_key key;
    struct mc_outcome outcome;
    bool has_replied;
};

typedef enum mc_status mc_handler(struct mc_call *mc);

mc_handler mc_get, mc_store, mc_concatenate, mc_delete, mc_arithmetic, mc_stats, mc_dump;

/* Returns true if it has copied the key, and mc_get() will not have to write; see store_copy_key().
 */
bool mc_get_copies_key(struct mc_call *mc);

/* Counts a request that has been answered, for `stats`. */
void mc_record_outcome(const struct mc_call *mc);

static inline bool mc_asks(const struct mc_call *mc, enum mc_option option)
{
    return mc->request->options & option;
}

/* Looks up the key without counting an access for the eviction policy. A collection counts as
 * missing. */
bool mc_peek(struct mc_call *mc, struct store_item *item);
/* True if the key exists, whatever its type. */
bool mc_exists(struct mc_call *mc);

/* Returns a CAS number greater than any that a worker has given out before, in this process or an
 * earlier one. */
uint64_t mc_next_cas(struct mc_call *mc);
/* Returns a new CAS number if the request asks for one, or else 0. */
uint64_t mc_cas_if_wanted(struct mc_call *mc);
/* False if the request gives a CAS number that is not the key's. */
bool mc_cas_allows(const struct mc_call *mc, const struct store_attrs *attrs);

/* Converts a memcached expiry: 0 is never, a negative value is in the past, up to 30 days is
 * relative, and anything larger is a Unix time. */
msec_t mc_deadline(const struct call *call, int64_t expiry);
/* The deadline of a key that MC_CREATES creates. */
msec_t mc_first_deadline(const struct mc_call *mc);
/* Fills in the outcome's TTLs. A key that is being created has no old deadline. */
void mc_note_ttls(struct mc_call *mc, msec_t old_deadline);

/* Store a value, or only its attributes. If the deadline has passed, they delete the key instead.
 * They return MC_OK or MC_NO_MEMORY. */
enum mc_status mc_put(struct mc_call *mc, struct slice value, const struct store_attrs *attrs);
enum mc_status mc_set_attrs(struct mc_call *mc, const struct store_attrs *attrs);

/* The memcached version whose behaviour plrud follows. Clients use it to choose their commands. */
#define MEMCACHED_VERSION "1.6.18"
