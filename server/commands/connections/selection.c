#include "server/commands/connections/selection.h"

#include <stdlib.h>

#include "protocol/number.h"

/* Every client here is of the type "normal". */
static bool type_or_error(struct call *call, struct slice type, struct selection *selection)
{
    static const char *const others[] = {"master", "replica", "slave", "pubsub"};

    selection->none = false;
    for (size_t i = 0; i < COUNT_OF(others); i++)
        selection->none |= slice_is(type, others[i]);
    return selection->none || slice_is(type, "normal") ||
           call_error(call, "ERR Unknown client type '%.*s'", SLICE_ARGS(type, 128));
}

static void add_id(struct selection *selection, uint64_t id)
{
    size_t at = selection->id_count++;

    for (; at && selection->ids[at - 1] > id; at--)
        selection->ids[at] = selection->ids[at - 1];
    selection->ids[at] = id;
}

bool list_selection_or_error(struct call *call, struct selection *selection)
{
    int64_t id;

    *selection = (struct selection){0};
    if (call->argc == 2)
        return true;
    if (call->argc == 4 && slice_is(call->argv[2], "type"))
        return type_or_error(call, call->argv[3], selection);
    if (call->argc == 3 || !slice_is(call->argv[2], "id"))
        return call_error(call, SYNTAX_ERROR);
    if (call->argc - 3 > MOST_SELECTED_IDS)
        return call_error(call, "ERR too many client IDs (at most %d)", MOST_SELECTED_IDS);
    for (size_t at = 3; at < call->argc; at++) {
        if (!parse_int(call->argv[at], &id))
            return call_error(call, "ERR Invalid client ID");
        add_id(selection, (uint64_t)id);
    }
    return true;
}

static bool filter_or_error(struct call *call, const struct slice *pair,
                            struct selection *selection)
{
    struct slice word = pair[0], value = pair[1];
    int64_t id;

    if (slice_is(word, "type"))
        return type_or_error(call, value, selection);
    if (slice_is(word, "user"))
        return slice_equals(value, slice_of("default")) ||
               call_error(call, "ERR No such user '%.*s'", SLICE_ARGS(value, 128));
    if (slice_is(word, "id")) {
        if (!parse_int(value, &id) || id <= 0)
            return call_error(call, "ERR client-id should be greater than 0");
        selection->ids[0] = (uint64_t)id;
        selection->id_count = 1;
        return true;
    }
    if (slice_is(word, "addr") || slice_is(word, "laddr"))
        selection->addresses[slice_is(word, "addr") ? REMOTE_END : LOCAL_END] = value;
    else if (slice_is(word, "skipme") && (slice_is(value, "yes") || slice_is(value, "no")))
        selection->except = slice_is(value, "yes") ? call->client : NULL;
    else
        return call_error(call, SYNTAX_ERROR);
    return true;
}

bool kill_selection_or_error(struct call *call, struct selection *selection)
{
    if (call->argc == 3) {
        *selection = (struct selection){.addresses[REMOTE_END] = call->argv[2]};
        return true;
    }
    *selection = (struct selection){.except = call->client};
    for (size_t at = 2; at < call->argc; at += 2) {
        if (at + 1 == call->argc)
            return call_error(call, SYNTAX_ERROR);
        if (!filter_or_error(call, &call->argv[at], selection))
            return false;
    }
    return true;
}

static int compare_ids(const void *a, const void *b)
{
    uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

    return (x > y) - (x < y);
}

static bool has_id(const struct selection *selection, uint64_t id)
{
    return !selection->id_count ||
           bsearch(&id, selection->ids, selection->id_count, sizeof id, compare_ids);
}

static bool has_address(const struct selection *selection, int fd, enum socket_end end)
{
    char address[ADDRESS_TEXT_MAX];

    return !selection->addresses[end].data ||
           slice_equals(selection->addresses[end], slice_of(socket_address(fd, end, address)));
}

bool selection_has(const struct selection *selection, const struct client *client)
{
    return !selection->none && client != selection->except && has_id(selection, client->id) &&
           has_address(selection, client->fd, REMOTE_END) &&
           has_address(selection, client->fd, LOCAL_END);
}
