#include "server/replay/key_history.h"

#include <err.h>
#include <stdlib.h>

#include "store/keys.h"
#include "store/store.h"
#include "store/util/macros.h"

/* Beyond this, keys that were not used lately are forgotten. Only the part in use is resident. */
#define HISTORY_MEMORY GIB

enum presence { UNSEEN, PRESENT, ABSENT };

struct key_state {
    msec_t deadline;
    uint32_t size;
    enum presence presence;
};

static void open_history(struct key_history *history)
{
    history->store = store_open(
        &(struct store_options){.limit = HISTORY_MEMORY, .shards = 1, .policy = store_policies});
    if (!history->store || !(history->session = store_session_open(history->store)))
        err(EXIT_FAILURE, "cannot open a store for the sizes of the keys");
    store_lock_all(history->session);
}

void key_history_close(struct key_history *history)
{
    if (!history->store)
        return;
    store_session_close(history->session);
    store_close(history->store);
}

static struct key_state load_state(const struct key_history *history, struct slice name)
{
    struct key_state state = {.presence = UNSEEN};
    struct store_item item;

    if (!history->store)
        return state;

    struct store_key key = store_key(history->session, name.data, name.len);

    if (store_get(history->session, &key, &item))
        store_read(history->session, &item, 0, sizeof state, &state);
    return state;
}

static void save_state(const struct key_history *history, struct slice name, struct key_state state)
{
    struct store_key key = store_key(history->session, name.data, name.len);

    store_put(history->session, &key, &state, sizeof state, &(struct store_attrs){0});
}

static struct key_state unless_expired(const struct key_history *history, struct key_state state)
{
    return state.deadline && state.deadline < history->now ? (struct key_state){.presence = ABSENT}
                                                           : state;
}

/* The key after an event that leaves it with a value. */
static struct key_state with_value(const struct key_history *history, struct key_state state,
                                   const struct event *event)
{
    int64_t size = event->size;

    if (size == UNKNOWN_SIZE)
        size = state.presence == PRESENT ? state.size : history->default_size;
    else if (event->operation == OP_APPEND)
        size = MIN(size + state.size, (int64_t)STORE_MAX_VALUE);
    else if (event->operation == OP_GROW)
        size = MAX(size, (int64_t)state.size);
    return (struct key_state){
        .deadline = event->deadline == SAME_DEADLINE ? state.deadline : event->deadline,
        .size = (uint32_t)size,
        .presence = PRESENT,
    };
}

static struct key_state next_state(const struct key_history *history, struct key_state state,
                                   const struct event *event)
{
    const struct key_state absent = {.presence = ABSENT};

    switch (event->operation) {
    case OP_READ: /* a read that has a size found a value */
        return state.presence == ABSENT && event->size == UNKNOWN_SIZE
                   ? absent
                   : with_value(history, state, event);
    case OP_MISS: /* a read of an empty value is recorded as a miss too */
        return state.presence == PRESENT && !state.size ? state : absent;
    case OP_ADD:
        return state.presence == PRESENT ? state : with_value(history, state, event);
    case OP_REPLACE:
    case OP_CHANGE:
        return state.presence == ABSENT ? absent : with_value(history, state, event);
    case OP_DELETE:
        return absent;
    default:
        return with_value(history, state, event);
    }
}

void key_history_apply(struct key_history *history, const struct event *event, struct step *step)
{
    bool is_read = event->operation == OP_READ || event->operation == OP_MISS;

    history->now = MAX(history->now, event->time);
    if (event->operation != OP_READ && !history->store)
        open_history(history);

    struct key_state before = unless_expired(history, load_state(history, event->key));
    struct key_state state = unless_expired(history, next_state(history, before, event));

    if (history->store)
        save_state(history, event->key, state);
    if (state.presence == PRESENT)
        step->action = is_read ? READ_OR_FILL : WRITE;
    else
        step->action = is_read ? READ_ONLY : DELETE;
    step->value_len = state.size;
    step->time = history->now;
    step->deadline = state.deadline;
}
