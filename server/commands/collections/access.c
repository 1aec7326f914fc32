#include "server/commands/collections/access.h"

#include "protocol/number.h"

bool open_or_error(struct call *call, size_t at, enum store_type type,
                   struct collection *collection)
{
    struct store_key key = call_key(call, at);
    enum store_status status =
        collection_open(collection, call->store, &key, type, call_max_value(call));

    if (call->command->flags & READS)
        call_count_read(call, status != STORE_OK || collection_count(collection));
    if (stored_or_error(call, status))
        return true;
    collection_close(collection);
    return false;
}

bool put_or_error(struct call *call, struct collection *collection, const struct element *element)
{
    return stored_or_error(call, collection_put(collection, element));
}

bool commit_or_error(struct call *call, struct collection *collection)
{
    return stored_or_error(call, collection_commit(collection));
}

bool remove_or_error(struct call *call, struct collection *collection, struct rank_range ranks)
{
    if (call->out->failed)
        return false;
    if (!ranks.count)
        return true;
    collection_remove_range(collection, ranks.rank, ranks.count);
    return commit_or_error(call, collection);
}

bool pop_count_or_error(struct call *call, size_t *count)
{
    int64_t given = 1;

    if (call->argc > 3)
        return call_error(call, SYNTAX_ERROR);
    if (call->argc == 3 && (!parse_int(call->argv[2], &given) || given < 0))
        return call_error(call, "ERR value is out of range, must be positive");
    *count = (size_t)given;
    return true;
}

struct rank_range range_between(const struct collection *collection, int64_t first, int64_t last)
{
    int64_t count = (int64_t)collection_count(collection);

    first = MAX(first < 0 ? count + first : first, 0);
    last = MIN(last < 0 ? count + last : last, count - 1);
    return first > last ? (struct rank_range){0}
                        : (struct rank_range){(size_t)first, (size_t)(last - first + 1)};
}

void count_elements(struct call *call, enum store_type type)
{
    struct collection collection;

    if (!open_or_error(call, 1, type, &collection))
        return;
    reply_int(call->out, (int64_t)collection_count(&collection));
    collection_close(&collection);
}

void test_element(struct call *call, enum store_type type)
{
    struct collection collection;
    struct element element;

    if (!open_or_error(call, 1, type, &collection))
        return;
    reply_int(call->out, collection_find(&collection, arg_bytes(call, 2), &element));
    collection_close(&collection);
}

void remove_elements(struct call *call, enum store_type type)
{
    struct collection collection;
    int64_t removed = 0;

    if (!open_or_error(call, 1, type, &collection))
        return;
    for (size_t at = 2; at < call->argc; at++)
        removed += collection_remove(&collection, arg_bytes(call, at));
    if (!removed || commit_or_error(call, &collection))
        reply_int(call->out, removed);
    collection_close(&collection);
}
