#include "server/commands/collections/handlers.h"

#include "protocol/number.h"
#include "server/commands/keyspace/scan.h"
#include "store/score.h"

void run_count(struct call *call)
{
    struct collection collection;

    if (!open_outline_or_error(call, 1, call->command->type, &collection))
        return;
    reply_int(call->out, (int64_t)collection_count(&collection));
    collection_close(&collection);
}

void run_remove(struct call *call)
{
    struct collection collection;
    int64_t removed = 0;

    if (!open_or_error(call, 1, call->command->type, &collection))
        return;
    for (size_t at = 2; at < call->argc; at++)
        removed += collection_remove(&collection, arg_bytes(call, at));
    if (!removed || commit_or_error(call, &collection))
        reply_int(call->out, removed);
    collection_close(&collection);
}

/* Makes room for the values of the fields from argument `at` on. */
RARE static void expect_fields(struct call *call, const struct collection *hash, size_t at)
{
    struct element field;
    size_t bytes = 0;

    for (; at < call->argc; at++)
        bytes += reply_bulk_bytes(
            collection_find(hash, arg_bytes(call, at), &field) ? field.value.len : 0);
    call_expect_reply(call, bytes, 0);
}

/* Completes an outline if it may lack the value of a field that the command names. */
static bool complete_for_fields_or_error(struct call *call, struct collection *hash)
{
    struct element field;

    for (size_t at = 2; at < call->argc; at++) {
        if (collection_find(hash, arg_bytes(call, at), &field) && !field.value.len)
            return stored_or_error(call, collection_complete(hash));
    }
    return true;
}

/* A command that takes any number of elements replies with an array. */
void run_find(struct call *call)
{
    enum find_variant answer = call->command->variant;
    size_t sized_from = SIZE_MAX;
    struct collection collection;
    struct element element;

    if (!open_outline_or_error(call, 1, call->command->type, &collection) ||
        (UNLIKELY(collection_is_outline(&collection)) && answer != FIND_EXISTS &&
         !complete_for_fields_or_error(call, &collection)))
        return;
    if (call->command->arity < 0) {
        reply_array(call->out, call->argc - 2);
        if (answer == FIND_VALUE)
            sized_from = call->out->len + call_large_bytes(call);
    }
    for (size_t at = 2; at < call->argc && !call->out->failed; at++) {
        if (UNLIKELY(call->out->len > sized_from)) {
            expect_fields(call, &collection, at);
            sized_from = SIZE_MAX;
        }

        bool exists = collection_find(&collection, arg_bytes(call, at), &element);

        if (answer == FIND_EXISTS)
            reply_int(call->out, exists);
        else if (answer == FIND_LENGTH)
            reply_int(call->out, exists ? (int64_t)element.value.len : 0);
        else if (!exists)
            reply_null(call->out);
        else if (answer == FIND_VALUE)
            reply_element_bytes(call, element.value);
        else
            reply_double(call->out, score_from_order(element.order));
    }
    collection_close(&collection);
}

void run_get_all(struct call *call)
{
    unsigned parts = call->command->variant;
    struct collection collection;

    if (!open_to_walk_or_error(call, call->command->type, &collection))
        return;
    if (call->command->type == STORE_SET)
        reply_set(call->out, collection_count(&collection));
    else if (parts == (WITH_KEY | WITH_VALUE))
        reply_map(call->out, collection_count(&collection));
    else
        reply_array(call->out, collection_count(&collection));
    reply_range(call, &collection, range_of_all(&collection), parts);
    collection_close(&collection);
}

struct element_scan {
    struct call *call;
    const struct scan_options *options;
    size_t replies;
};

/* A long key is not contiguous in the store, so the pattern is matched against the reply's copy. */
static bool list_if_matching(void *context, const struct element *element)
{
    struct element_scan *scan = context;
    struct call *call = scan->call;
    size_t mark = call->out->len;
    struct slice key = {reply_element_bytes(call, element->key), element->key.len};
    char score[MAX_DOUBLE_TEXT];

    if (call->out->failed)
        return false;
    if (!glob_matches(&scan->options->pattern, key)) {
        output_rewind(call->out, mark);
        return true;
    }
    if (call->command->type == STORE_HASH && !scan->options->omits_values)
        reply_element_bytes(call, element->value);
    if (call->command->type == STORE_ZSET) /* a string, even in RESP3 */
        reply_bulk(call->out,
                   (struct slice){score, format_double(score, score_from_order(element->order))});
    scan->replies += call->command->type == STORE_SET || scan->options->omits_values ? 1 : 2;
    return !call->out->failed;
}

/* As in Redis, the options are not checked if the key is missing. */
void run_scan_elements(struct call *call)
{
    struct scan_options options;
    struct element_scan scan = {call, .options = &options};
    struct collection collection;
    uint64_t cursor, next = 0;

    if (!cursor_or_error(call, call->argv[2], &cursor) ||
        !open_or_error(call, 1, call->command->type, &collection))
        return;
    if (!collection_count(&collection) || scan_options_or_error(call, 3, WITHOUT_TYPE, &options)) {
        if (collection_count(&collection))
            next =
                collection_scan(&collection, cursor, (struct scan_limits){options.count, SIZE_MAX},
                                list_if_matching, &scan);
        reply_wrap_scan(call, next, scan.replies);
    }
    collection_close(&collection);
}
