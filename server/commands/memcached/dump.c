/* `lru_crawler metadump` and `stats cachedump`: the keys that memcached's clients can read. */
#include "protocol/memcached/key_dump.h"
#include "server/commands/memcached/handler.h"
#include "server/dispatch/listing.h"

static bool dump_key(struct call *call, const struct store_item *item, const void *context)
{
    const struct mc_request *request = context;
    size_t len = store_key_len(call->store, item);
    msec_t deadline = item->attrs.deadline;
    char name[MC_MAX_KEY];

    if (item->attrs.type != STORE_STRING || len > sizeof name)
        return false;
    store_read_key(call->store, item, name);

    struct mc_dumped_key key = {
        .key = {name, len},
        .expires_at = deadline == NO_DEADLINE ? 0 : call_time_to_unix(call, deadline) / 1000,
        .cas = item->attrs.cas & CAS_NUMBER,
        .value_size = item->size,
        .footprint = store_footprint(call->store, item),
    };

    return mc_write_dumped_key(call->out, request->verb, &key);
}

enum mc_status mc_dump(struct mc_call *mc)
{
    const struct mc_request *request = mc->request;
    uint64_t max_keys = request->max_keys ? request->max_keys : UINT64_MAX;

    return listing_stream(mc->call, dump_key, request, max_keys) ? MC_OK : MC_UNFINISHED;
}
