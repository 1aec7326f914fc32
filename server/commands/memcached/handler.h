/* What a handler of memcached requests is given, and what handlers share.
 *
 * A handler fills in the outcome and returns its status, and the reply follows from that. Only one
 * that returns stored data replies by itself, as it must before it changes anything (see call.h).
 */
#pragma once

#include "protocol/memcached/message.h"
#include "server/dispatch/call_context.h"
#include "server/state/server.h"

/* CAS numbers. A key gets one when a client first asks for it, and any write takes it away again.
 * The two bits above the number are the marks that stop a stampede, so they go with it. */

#define MARK_STALE ((uint64_t)1 << 63)
#define MARK_WON ((uint64_t)1 << 62) /* a client has been told to refill the key */
#define CAS_NUMBER (MARK_WON - 1)

/* A worker's own. */
struct cas_source {
    unsigned worker_number;
    uint64_t last;
};

/* Each is greater than those that any worker gave before, in this process or an earlier one. */
uint64_t cas_next(struct cas_source *source, const struct server *server);

struct mc_call {
    struct cas_source *cas_source;
    struct call *call;
    const struct mc_request *request;
    struct store_key key;
    struct mc_outcome outcome;
    bool has_replied;
};

typedef enum mc_status mc_handler(struct mc_call *mc);

mc_handler mc_get, mc_store, mc_extend, mc_delete, mc_count, mc_stats;

static inline bool mc_asks(const struct mc_call *mc, enum mc_option option)
{
    return mc->request->options & option;
}

/* Finds a string, without using it. A collection counts as missing. */
bool mc_peek(struct mc_call *mc, struct store_item *item);
/* True if the key holds anything at all. */
bool mc_exists(struct mc_call *mc);

/* A new number if the client wants one, or else 0. */
uint64_t mc_cas_if_wanted(struct mc_call *mc);
/* False if the request gives a CAS number that is not the key's. */
bool mc_cas_allows(const struct mc_call *mc, const struct store_attrs *attrs);

msec_t mc_deadline(const struct call *call, int64_t expiry);
int64_t mc_ttl(const struct call *call, msec_t deadline);

/* These delete the key instead if its deadline has passed. */
enum mc_status mc_put(struct mc_call *mc, struct slice value, const struct store_attrs *attrs);
enum mc_status mc_set_attrs(struct mc_call *mc, const struct store_attrs *attrs);

/* The memcached whose behaviour plrud follows. Clients choose their commands by it. */
#define MEMCACHED_VERSION "1.6.18"
