#include "server/commands/dispatch.h"

#include <stdio.h>

#include "store/invariant.h"

#define QUOTED_MAX 128 /* how much of a client's words an error repeats */

static bool arity_fits(int arity, size_t argc)
{
    return arity > 0 ? argc == (size_t)arity : argc >= (size_t)-arity;
}

static enum refusal resolve(struct request *request, const struct registry *registry)
{
    request->command = registry_find(registry, request->argv[0]);
    if (!request->command)
        return UNKNOWN_COMMAND;
    if (UNLIKELY(request->command->subcommands) && request->argc > 1) {
        const struct command *subcommand = subcommand_find(request->command, request->argv[1]);

        if (!subcommand)
            return UNKNOWN_SUBCOMMAND;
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

static void refuse_command(struct call *call)
{
    char args[2 * QUOTED_MAX] = "";
    size_t len = 0;

    for (size_t i = 1; i < call->argc && len < QUOTED_MAX; i++)
        len += (size_t)snprintf(args + len, sizeof args - len, "'%.*s' ",
                                SLICE_ARGS(call->argv[i], QUOTED_MAX - len));
    call_error(call, "ERR unknown command '%.*s', with args beginning with: %s",
               SLICE_ARGS(call->argv[0], QUOTED_MAX), args);
}

static void refuse_subcommand(struct call *call)
{
    char parent[COMMAND_NAME_MAX];

    call_error(call, "ERR unknown subcommand '%.*s'. Try %s HELP.",
               SLICE_ARGS(call->argv[1], QUOTED_MAX), upper_case(parent, call->command->name));
}

__attribute__((cold)) static void refuse(struct call *call, enum refusal refusal)
{
    if (refusal == UNKNOWN_COMMAND)
        refuse_command(call);
    else if (refusal == UNKNOWN_SUBCOMMAND)
        refuse_subcommand(call);
    else if (refusal == WRONG_ARITY)
        call_wrong_arity(call);
    else
        call_error(call, "ERR key exceeds maximum allowed size (%zu bytes)", STORE_MAX_KEY);
}

void request_run(const struct request *request, struct call *call)
{
    call->command = request->command;
    call->argc = request->argc;
    call->argv = request->argv;
    call->hashes = request->hashes;
    call->reply_start = call->out->len;
    if (UNLIKELY(request->refusal != ACCEPTED)) {
        refuse(call, request->refusal);
        return;
    }

    if (UNLIKELY(call->command->flags & ALL_SHARDS))
        store_want_all(call->store);
    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step)
        store_want(call->store, request->hashes[at]);
    store_lock(call->store);

    RELAXED_STORE(call->client->last_command, call->command->name);
    call->command->run(call);
    count(&call->counters->total_commands_processed, !call->out->failed);
}
