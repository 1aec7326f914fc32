/* SORT. The elements are copied out of the store first, since looking up the keys that BY and GET
 * name may evict the collection. Those keys are not known ahead, so SORT locks every shard. */
#include <errno.h>

#include "protocol/number.h"
#include "server/commands/collections/access.h"
#include "server/commands/families.h"
#include "server/commands/merge_sort.h"
#include "store/heap.h"

/* Bytes in the store's heap that grow as needed. */
struct scratch {
    struct output out; /* first, for grow_scratch() */
    struct store_session *store;
};

/* Bytes in a scratch buffer, which moves as it grows. */
struct stored_bytes {
    size_t offset, len;
    bool exists;
};

struct sort_item {
    struct stored_bytes element;
    struct stored_bytes weight; /* what ALPHA compares */
    double score;               /* what is compared without ALPHA */
};

struct sort {
    struct call *call;
    bool is_descending, is_alphabetic, keeps_order;
    int64_t offset, limit;
    size_t by_at, store_at; /* the arguments of those options, or 0 */
    size_t get_count;

    struct scratch bytes, key;
    const struct collection *source;
    struct sort_item *items;
    uint32_t *order;
    size_t count;
};

/* Options. */

enum sort_option { ASC, DESC, ALPHA, LIMIT, BY, GET, STORE, UNKNOWN_OPTION };

static const struct {
    const char *word;
    size_t args;
} sort_options[] = {
    [ASC] = {"asc", 0}, [DESC] = {"desc", 0}, [ALPHA] = {"alpha", 0}, [LIMIT] = {"limit", 2},
    [BY] = {"by", 1},   [GET] = {"get", 1},   [STORE] = {"store", 1}, [UNKNOWN_OPTION] = {"", 0},
};

/* Reads the option at `*at`, and moves `*at` to the option's last argument. */
static enum sort_option next_option(const struct slice *argv, size_t argc, size_t *at)
{
    enum sort_option option = ASC;

    while (option < UNKNOWN_OPTION && (!slice_is(argv[*at], sort_options[option].word) ||
                                       *at + sort_options[option].args >= argc))
        option++;
    *at += sort_options[option].args;
    return option;
}

static size_t find_destination(const struct slice *argv, size_t argc)
{
    size_t destination = 0;

    for (size_t at = 2; at < argc; at++)
        destination = next_option(argv, argc, &at) == STORE ? at : destination;
    return destination;
}

static bool options_or_error(struct sort *sort)
{
    struct call *call = sort->call;

    for (size_t at = 2; at < call->argc; at++) {
        enum sort_option option = next_option(call->argv, call->argc, &at);
        struct slice last = call->argv[at];

        if (option == UNKNOWN_OPTION || (option == STORE && call->command->flags & READS))
            return call_error(call, SYNTAX_ERROR);
        if (option == LIMIT && (!int_or_error(call, call->argv[at - 1], &sort->offset) ||
                                !int_or_error(call, last, &sort->limit)))
            return false;
        if (option == ASC || option == DESC)
            sort->is_descending = option == DESC;
        sort->is_alphabetic |= option == ALPHA;
        sort->keeps_order |= option == BY && !memchr(last.data, '*', last.len);
        sort->by_at = option == BY ? at : sort->by_at;
        sort->store_at = option == STORE ? at : sort->store_at;
        sort->get_count += option == GET;
    }
    return !sort->store_at || call->argv[sort->store_at].len <= STORE_MAX_KEY ||
           call_key_too_long(call);
}

/* Copying. A scratch buffer that cannot grow stays failed, and is checked afterwards. */

static bool grow_scratch(struct output *out, size_t more)
{
    size_t capacity = out->len + out->len / 2 + more + KIB;
    char *data = store_realloc(((struct scratch *)out)->store, out->data, capacity);

    if (data) {
        out->data = data;
        out->capacity = capacity;
    }
    return data;
}

static struct slice slice_at(const struct sort *sort, struct stored_bytes bytes)
{
    return bytes.len ? (struct slice){sort->bytes.out.data + bytes.offset, bytes.len}
                     : slice_of("");
}

/* Returns where the caller is to write the `len` new bytes; NULL if there are none to write. */
static char *add_bytes(struct sort *sort, size_t len, struct stored_bytes *added)
{
    struct output *out = &sort->bytes.out;
    char *to = len ? output_reserve(out, len) : NULL;

    *added = (struct stored_bytes){out->len, to ? len : 0, .exists = true};
    out->len += added->len;
    return to;
}

static struct stored_bytes copy_bytes(struct sort *sort, const struct collection *collection,
                                      struct paged_slice slice)
{
    struct stored_bytes copy;
    char *to = add_bytes(sort, slice.len, &copy);

    if (to)
        collection_read(collection, slice, 0, slice.len, to);
    return copy;
}

static struct stored_bytes copy_string(struct sort *sort, const struct store_key *key)
{
    struct store_session *store = sort->call->store;
    struct stored_bytes copy = {0};
    struct store_item item;

    if (call_count_read(sort->call, store_get(store, key, &item)) &&
        item.attrs.type == STORE_STRING) {
        char *to = add_bytes(sort, item.size, &copy);

        if (to)
            store_read(store, &item, 0, item.size, to);
    }
    return copy;
}

static struct stored_bytes copy_field(struct sort *sort, const struct store_key *key,
                                      struct slice name)
{
    struct stored_bytes copy = {0};
    struct collection hash;
    struct element field;

    if (collection_open(&hash, sort->call->store, key, STORE_HASH, COLLECTION_UNLIMITED) ==
        STORE_NO_MEMORY)
        sort->bytes.out.failed = true;
    if (call_count_read(sort->call, collection_count(&hash)) &&
        collection_find(&hash, paged_slice_of(name.data, name.len), &field))
        copy = copy_bytes(sort, &hash, field.value);
    collection_close(&hash);
    return copy;
}

/* "#" is the element itself. In any other pattern the element replaces the first '*', which gives
 * the name of a string, or "key->field" of a hash. */
static struct stored_bytes look_up(struct sort *sort, struct slice pattern,
                                   struct stored_bytes element)
{
    const char *star = memchr(pattern.data, '*', pattern.len);
    struct output *name = &sort->key.out;

    if (slice_is(pattern, "#"))
        return element;
    if (!star || element.len > STORE_MAX_KEY || !output_reserve(name, pattern.len + element.len))
        return (struct stored_bytes){0};

    struct slice suffix = slice_from(pattern, (size_t)(star + 1 - pattern.data)), field = {0};
    const char *arrow = memmem(suffix.data, suffix.len, "->", 2);

    if (arrow && arrow + 2 < suffix.data + suffix.len) {
        field = slice_from(suffix, (size_t)(arrow + 2 - suffix.data));
        suffix.len -= field.len + 2;
    }

    char *end = mempcpy(name->data, pattern.data, (size_t)(star - pattern.data));

    end = mempcpy(mempcpy(end, slice_at(sort, element).data, element.len), suffix.data, suffix.len);

    struct store_key key = store_key(sort->call->store, name->data, (size_t)(end - name->data));

    return field.len ? copy_field(sort, &key, field) : copy_string(sort, &key);
}

static bool has_memory(const struct sort *sort)
{
    return !sort->bytes.out.failed && !sort->key.out.failed;
}

static bool memory_or_error(const struct sort *sort)
{
    return has_memory(sort) || stored_or_error(sort->call, STORE_NO_MEMORY);
}

static bool add_item(void *context, const struct element *element)
{
    struct sort *sort = context;
    bool is_list = sort->source->attrs.type == STORE_LIST;

    sort->order[sort->count] = (uint32_t)sort->count;
    sort->items[sort->count++] = (struct sort_item){
        .element = copy_bytes(sort, sort->source, is_list ? element->value : element->key)};
    return has_memory(sort);
}

static struct rank_range limit_range(const struct sort *sort, size_t count)
{
    size_t skipped = MIN((size_t)MAX(sort->offset, 0), count);

    return (struct rank_range){skipped, MIN((size_t)sort->limit, count - skipped)};
}

/* Without sorting, only the elements within LIMIT are copied. */
static bool copy_elements_or_error(struct sort *sort, const struct collection *source)
{
    size_t count = collection_count(source);
    struct rank_range range = sort->keeps_order ? limit_range(sort, count) : range_of_all(source);

    sort->items = call_alloc_or_error(sort->call, range.count * sizeof *sort->items +
                                                      merge_sort_bytes(range.count));
    if (!sort->items)
        return false;
    sort->order = (uint32_t *)(sort->items + range.count);
    sort->source = source;
    if (sort->keeps_order && sort->is_descending && source->attrs.type != STORE_SET)
        collection_each_reversed(source, count - range.rank - range.count, range.count, add_item,
                                 sort);
    else
        collection_each(source, range.rank, range.count, add_item, sort);
    sort->source = NULL;
    return memory_or_error(sort);
}

static bool load_or_error(struct sort *sort)
{
    struct store_item item;
    struct collection source;
    struct store_key key = call_key(sort->call, 1);
    bool exists = store_peek(sort->call->store, &key, &item);
    enum store_type type = exists ? item.attrs.type : STORE_LIST;

    if (!open_or_error(sort->call, 1, type == STORE_SET || type == STORE_ZSET ? type : STORE_LIST,
                       &source))
        return false;

    /* A set has no order to keep. As in Redis, one that is stored is sorted by its members. */
    if (sort->keeps_order && type == STORE_SET && sort->store_at) {
        sort->keeps_order = false;
        sort->is_alphabetic = true;
        sort->by_at = 0;
    }

    bool is_loaded = copy_elements_or_error(sort, &source);

    collection_close(&source);
    return is_loaded;
}

/* Sorting. */

static bool weights_or_error(struct sort *sort)
{
    for (struct sort_item *item = sort->items; item < sort->items + sort->count; item++) {
        size_t mark = sort->bytes.out.len;

        item->weight = sort->by_at ? look_up(sort, sort->call->argv[sort->by_at], item->element)
                                   : item->element;
        if (!memory_or_error(sort))
            return false;
        if (sort->is_alphabetic)
            continue;
        errno = 0;
        if (!parse_double_loosely(slice_at(sort, item->weight), &item->score) || errno == ERANGE)
            return call_error(sort->call, "ERR One or more scores can't be converted into double");
        sort->bytes.out.len = mark;
    }
    return true;
}

/* A missing value is less than any other. */
static int compare_bytes(const struct sort *sort, struct stored_bytes a, struct stored_bytes b)
{
    int order = memcmp(slice_at(sort, a).data, slice_at(sort, b).data, MIN(a.len, b.len));

    if (a.exists != b.exists)
        return a.exists ? 1 : -1;
    return order ? order : (a.len > b.len) - (a.len < b.len);
}

static bool item_precedes(const void *context, uint32_t first, uint32_t second)
{
    const struct sort *sort = context;
    const struct sort_item *a = &sort->items[sort->is_descending ? second : first];
    const struct sort_item *b = &sort->items[sort->is_descending ? first : second];

    if (sort->is_alphabetic)
        return compare_bytes(sort, a->weight, b->weight) < 0;
    return a->score != b->score ? a->score < b->score
                                : compare_bytes(sort, a->element, b->element) < 0;
}

/* Output. `list` is the destination, or NULL for a reply. */

static bool output_or_error(struct sort *sort, struct stored_bytes value, struct collection *list)
{
    struct slice bytes = slice_at(sort, value);

    if (!memory_or_error(sort))
        return false;
    if (list)
        return stored_or_error(
            sort->call, collection_push(list, LIST_BACK, paged_slice_of(bytes.data, bytes.len)));
    if (value.exists)
        reply_bulk(sort->call->out, bytes);
    else
        reply_null(sort->call->out);
    return !sort->call->out->failed;
}

static bool output_item_or_error(struct sort *sort, const struct sort_item *item,
                                 struct collection *list)
{
    const struct call *call = sort->call;
    size_t mark = sort->bytes.out.len;

    if (!sort->get_count)
        return output_or_error(sort, item->element, list);
    for (size_t at = 2; at < call->argc; at++) {
        if (next_option(call->argv, call->argc, &at) == GET &&
            !output_or_error(sort, look_up(sort, call->argv[at], item->element), list))
            return false;
        sort->bytes.out.len = mark;
    }
    return true;
}

static bool output_items_or_error(struct sort *sort, struct rank_range range,
                                  struct collection *list)
{
    for (size_t i = range.rank; i < range.rank + range.count; i++) {
        if (!output_item_or_error(sort, &sort->items[sort->order[i]], list))
            return false;
    }
    return true;
}

static void store_items(struct sort *sort, struct rank_range range)
{
    struct call *call = sort->call;
    struct slice name = call->argv[sort->store_at];
    struct store_key key = store_key(call->store, name.data, name.len);
    struct collection list;

    collection_start(&list, call->store, &key, STORE_LIST, call_collection_limits(call));
    if (output_items_or_error(sort, range, &list) && commit_or_error(call, &list))
        reply_int(call->out, (int64_t)collection_count(&list));
    collection_close(&list);
}

static void sort_and_output(struct sort *sort)
{
    struct rank_range range = {0, sort->count};

    if (!sort->keeps_order) {
        if (!weights_or_error(sort))
            return;
        merge_sort(sort->order, sort->count, item_precedes, sort);
        range = limit_range(sort, sort->count);
    }
    if (sort->store_at) {
        store_items(sort, range);
    } else {
        reply_array(sort->call->out, range.count * MAX(sort->get_count, 1));
        output_items_or_error(sort, range, NULL);
    }
}

static void run_sort(struct call *call)
{
    struct scratch empty = {{.grow = grow_scratch}, call->store};
    struct sort sort = {call, .limit = -1, .bytes = empty, .key = empty};

    name_event_in_class("sortstore", EVENTS_LIST);
    if (options_or_error(&sort) && load_or_error(&sort))
        sort_and_output(&sort);
    call_free(call, sort.items);
    call_free(call, sort.bytes.out.data);
    call_free(call, sort.key.out.data);
}

#define USAGE \
    "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC|DESC] [ALPHA]"

const struct command sort_commands[] = {
    {"sort", run_sort, -2, WRITES | ALL_SHARDS, ONE_KEY, .usage = USAGE " [STORE destination]",
     .summary = "Sort a list, a set or a sorted set", .find_extra_key = find_destination},
    {"sort_ro", run_sort, -2, READS | ALL_SHARDS, ONE_KEY, .usage = USAGE,
     .summary = "Sort without storing"},
    {0},
};
