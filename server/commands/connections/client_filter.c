/* The filters of CLIENT LIST and CLIENT KILL. Declared in client_commands.h. */
#include <stdlib.h>

#include "protocol/number.h"
#include "server/commands/connections/client_commands.h"
#include "server/dispatch/call_context.h"

static bool client_type_or_error(struct call *call, struct slice type, struct client_filter *filter)
{
    static const char *const types[] = {"normal", "pubsub", "master", "replica", "slave", NULL};
    int index = slice_index(type, types);

    filter->type = MIN(NORMAL_TYPE + index, REPLICA_TYPE);
    return index >= 0 ||
           call_error(call, "ERR Unknown client type '%.*s'", SLICE_ARGS(type, MAX_QUOTED));
}

static void add_id(struct client_filter *filter, uint64_t id)
{
    size_t at = filter->id_count++;

    for (; at && filter->ids[at - 1] > id; at--)
        filter->ids[at] = filter->ids[at - 1];
    filter->ids[at] = id;
}

bool list_filter_or_error(struct call *call, struct client_filter *filter)
{
    int64_t id;

    *filter = (struct client_filter){0};
    if (call->argc == 2)
        return true;
    if (call->argc == 4 && slice_is(call->argv[2], "type"))
        return client_type_or_error(call, call->argv[3], filter);
    if (call->argc == 3 || !slice_is(call->argv[2], "id"))
        return call_error(call, SYNTAX_ERROR);
    if (call->argc - 3 > MAX_FILTER_IDS)
        return call_error(call, "ERR too many client IDs (at most %d)", MAX_FILTER_IDS);
    for (size_t at = 3; at < call->argc; at++) {
        if (!parse_int(call->argv[at], &id))
            return call_error(call, "ERR Invalid client ID");
        add_id(filter, (uint64_t)id);
    }
    return true;
}

static bool age_or_error(struct call *call, struct slice text, struct client_filter *filter)
{
    int64_t seconds;

    if (!parse_int(text, &seconds))
        return call_error(call, "ERR maxage is not an integer or out of range");
    if (seconds <= 0)
        return call_error(call, "ERR maxage should be greater than 0");
    filter->connected_before = call->now - MIN(seconds, call->now / 1000) * 1000 + 1;
    return true;
}

static bool user_or_error(struct call *call, struct slice name, struct client_filter *filter)
{
    struct user *user = users_get(&call_server(call)->users, &call_server(call)->clients, name);

    if (!user)
        return call_error(call, "ERR No such user '%.*s'", SLICE_ARGS(name, MAX_QUOTED));
    user_release(user);
    filter->user = name;
    return true;
}

static bool filter_or_error(struct call *call, const struct slice *pair,
                            struct client_filter *filter)
{
    struct slice word = pair[0], value = pair[1];
    int64_t id;

    if (slice_is(word, "type"))
        return client_type_or_error(call, value, filter);
    if (slice_is(word, "user"))
        return user_or_error(call, value, filter);
    if (slice_is(word, "maxage"))
        return age_or_error(call, value, filter);
    if (slice_is(word, "id")) {
        if (!parse_int(value, &id) || id <= 0)
            return call_error(call, "ERR client-id should be greater than 0");
        filter->ids[0] = (uint64_t)id;
        filter->id_count = 1;
        return true;
    }
    if (slice_is(word, "addr") || slice_is(word, "laddr"))
        filter->addresses[slice_is(word, "addr") ? REMOTE_END : LOCAL_END] = value;
    else if (slice_is(word, "skipme") && (slice_is(value, "yes") || slice_is(value, "no")))
        filter->except = slice_is(value, "yes") ? call_client(call) : NULL;
    else
        return call_error(call, SYNTAX_ERROR);
    return true;
}

bool kill_filter_or_error(struct call *call, struct client_filter *filter)
{
    if (call->argc == 3) {
        *filter = (struct client_filter){.addresses[REMOTE_END] = call->argv[2]};
        return true;
    }
    *filter = (struct client_filter){.except = call_client(call)};
    for (size_t at = 2; at < call->argc; at += 2) {
        if (at + 1 == call->argc)
            return call_error(call, SYNTAX_ERROR);
        if (!filter_or_error(call, &call->argv[at], filter))
            return false;
    }
    return true;
}

static int compare_ids(const void *a, const void *b)
{
    uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

    return (x > y) - (x < y);
}

static bool has_id(const struct client_filter *filter, uint64_t id)
{
    return !filter->id_count || bsearch(&id, filter->ids, filter->id_count, sizeof id, compare_ids);
}

static bool has_address(const struct client_filter *filter, int fd, enum socket_end end)
{
    char address[MAX_ADDRESS_TEXT];

    return !filter->addresses[end].data ||
           slice_equals(filter->addresses[end], slice_of(socket_address(fd, end, address)));
}

bool client_filter_matches(const struct client_filter *filter, const struct client *client)
{
    unsigned type = RELAXED_LOAD(client->subscriptions) ? PUBSUB_TYPE : NORMAL_TYPE;

    if (client->role != ROLE_CLIENT)
        type = client->role == ROLE_PRIMARY ? PRIMARY_TYPE : REPLICA_TYPE;
    if (filter->connected_before && client->connected_at >= filter->connected_before)
        return false;
    if (filter->user.data && !slice_equals(filter->user, slice_of(client_user_name(client))))
        return false;
    return (filter->type == ANY_TYPE || filter->type == type) && client != filter->except &&
           has_id(filter, client->id) && has_address(filter, client->fd, REMOTE_END) &&
           has_address(filter, client->fd, LOCAL_END);
}
