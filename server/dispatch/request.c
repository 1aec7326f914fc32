#include "server/dispatch/request.h"

#include "server/dispatch/registry.h"
#include "store/invariant.h"

static bool arity_fits(int arity, size_t argc)
{
    return arity > 0 ? argc == (size_t)arity : argc >= (size_t)-arity;
}

static enum refusal resolve(struct request *request, const struct registry *registry)
{
    const struct registry_slot *slot = registry_lookup(registry, request->argv[0]);

    request->command = slot->command;
    request->id = slot->id;
    if (!request->command)
        return UNKNOWN_COMMAND;
    if (UNLIKELY(request->command->subcommands) && request->argc > 1) {
        const struct command *subcommand = subcommand_find(request->command, request->argv[1]);

        if (!subcommand)
            return UNKNOWN_SUBCOMMAND;
        request->id += 1 + (unsigned)(subcommand - request->command->subcommands);
        request->command = subcommand;
    }
    return arity_fits(request->command->arity, request->argc) ? ACCEPTED : WRONG_ARITY;
}

void request_prepare(struct request *request, const struct call *call)
{
    request->first_key = request->keys_end = 0;
    request->refusal = resolve(request, call->registry);
    if (request->refusal != ACCEPTED || !request->command->keys.first)
        return;

    const struct key_range *keys = &request->command->keys;
    size_t end = (keys->last < 0 ? request->argc : 0) + (size_t)(keys->last + 1);

    for (size_t at = (size_t)keys->first; at < end; at += (size_t)keys->step) {
        if (UNLIKELY(request->argv[at].len > STORE_MAX_KEY)) {
            request->refusal = KEY_TOO_LONG;
            return;
        }
        request->hashes[at] =
            store_hash(call->store, request->argv[at].data, request->argv[at].len);
    }
    request->first_key = (uint32_t)keys->first;
    request->keys_end = (uint32_t)end;
    request->key_step = (uint32_t)keys->step;
}

void request_want(const struct request *request, struct store_session *store)
{
    if (UNLIKELY(request->command->flags & ALL_SHARDS))
        store_want_all(store);
    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step)
        store_want(store, request->hashes[at]);
}
