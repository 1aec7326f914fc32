#include "server/replication/command_records.h"

#include <inttypes.h>
#include <stdio.h>

#include "protocol/number.h"
#include "protocol/reply.h"
#include "server/state/cas.h"
#include "server/system/memory.h"
#include "store/score.h"
#include "store/util/macros.h"

/* Beyond these a record takes no more elements, so that a replica needs little memory for it. */
#define MAX_MERGED_ARGS 256
#define MAX_MERGED_BYTES (32 * KIB)
#define SCANNED_AT_ONCE ((struct scan_limits){32, MAX_MERGED_BYTES})

static bool grow(struct output *out, size_t more)
{
    struct records *records = CONTAINER_OF(out, struct records, out);
    size_t capacity = out->len + out->len / 2 + more + sizeof records->small;
    bool is_small = out->data == records->small;
    char *data = out->len + more <= records->limit
                     ? memory_realloc(is_small ? NULL : out->data, capacity)
                     : NULL;

    if (!data)
        return false;
    out->data = is_small ? memcpy(data, out->data, out->len) : data;
    out->capacity = capacity;
    return true;
}

void records_init(struct records *records, const struct clock *clock, size_t limit)
{
    records->out = (struct output){records->small, .capacity = sizeof records->small, .grow = grow};
    records->last = SIZE_MAX;
    records->limit = limit;
    records->queues = 0;
    records->clock = clock;
}

void records_rewind(struct records *records, size_t mark)
{
    records->out.len = mark;
    records->last = SIZE_MAX;
    if (mark)
        return;
    if (records->out.data != records->small)
        memory_free(records->out.data);
    records_init(records, records->clock, records->limit);
}

size_t records_mark(struct records *records)
{
    records->last = SIZE_MAX;
    return records->out.len;
}

const struct record *records_next(const struct records *records, size_t *at)
{
    if (*at >= records->out.len)
        return NULL;

    const struct record *record = (const struct record *)(records->out.data + *at);

    *at = round_up(*at + sizeof *record + record->len, _Alignof(struct record));
    return record;
}

static struct record *last_record(const struct records *records)
{
    return records->out.failed || records->last == SIZE_MAX
               ? NULL
               : (struct record *)(records->out.data + records->last);
}

/* Returns where the argument's bytes go, or NULL. */
static char *add_space(struct records *records, size_t len)
{
    char *to = records->out.failed ? NULL : reply_bulk_space(&records->out, len);
    struct record *record = last_record(records);

    if (!record)
        return NULL;
    record->argc++;
    record->len = records->out.len - records->last - sizeof *record;
    return to;
}

void records_add(struct records *records, struct slice argument)
{
    char *to = add_space(records, argument.len);

    if (to && argument.len)
        memcpy(to, argument.data, argument.len);
}

void records_add_int(struct records *records, int64_t argument)
{
    char text[MAX_INT_TEXT];

    records_add(records, (struct slice){text, format_int(text, argument)});
}

void records_add_slice(struct records *records, const struct collection *collection,
                       struct paged_slice slice)
{
    char *to = add_space(records, slice.len);

    if (to)
        collection_copy_slice(collection->session, slice, to);
}

void records_begin(struct records *records, struct route route, const char *verb,
                   const struct store_key *key)
{
    struct output *out = &records->out;
    size_t start = round_up(out->len, _Alignof(struct record));

    records->queues |= route.queues;
    if (out->failed || !output_reserve(out, start - out->len + sizeof(struct record)))
        return;
    records->last = start;
    out->len = start + sizeof(struct record);
    *last_record(records) = (struct record){.route = route, .verb = verb};
    records_add(records, slice_of(verb));
    if (key)
        records_add(records, (struct slice){key->data, key->len});
}

/* Elements. */

static void begin_or_extend(struct records *records, struct route route, const char *verb,
                            const struct store_key *key)
{
    struct record *last = last_record(records);

    if (last && last->verb == verb && last->key_hash == key->hash &&
        last->route.queues == route.queues && last->argc < MAX_MERGED_ARGS &&
        last->len < MAX_MERGED_BYTES)
        return;
    records_begin(records, route, verb, key);
    if ((last = last_record(records)))
        last->key_hash = key->hash;
}

static const struct {
    const char *put, *remove;
} verbs[] = {
    [STORE_HASH] = {"HSET", "HDEL"},
    [STORE_LIST] = {"RPUSH", NULL},
    [STORE_SET] = {"SADD", "SREM"},
    [STORE_ZSET] = {"ZADD", "ZREM"},
};

void records_put_element(struct records *records, struct route route,
                         const struct collection *collection, const struct element *element,
                         enum list_end end)
{
    enum store_type type = collection->attrs.type;
    char score[MAX_DOUBLE_TEXT];

    begin_or_extend(records, route, end == LIST_FRONT ? "LPUSH" : verbs[type].put,
                    &collection->key);
    if (type == STORE_ZSET)
        records_add(records,
                    (struct slice){score, format_double(score, score_from_order(element->order))});
    if (type != STORE_LIST)
        records_add_slice(records, collection, element->key);
    if (type == STORE_LIST || type == STORE_HASH)
        records_add_slice(records, collection, element->value);
    if (element->deadline)
        records_set_deadline(records, route, collection, element);
}

void records_set_deadline(struct records *records, struct route route,
                          const struct collection *hash, const struct element *field)
{
    records_begin(records, route, field->deadline ? "HPEXPIREAT" : "HPERSIST", &hash->key);
    if (field->deadline)
        records_add_int(records, clock_to_unix(records->clock, field->deadline));
    records_add(records, slice_of("FIELDS"));
    records_add_int(records, 1);
    records_add_slice(records, hash, field->key);
}

void records_remove_element(struct records *records, struct route route,
                            const struct collection *collection, const struct element *element)
{
    begin_or_extend(records, route, verbs[collection->attrs.type].remove, &collection->key);
    records_add_slice(records, collection, element->key);
}

/* Keys. */

static void add_memcached_attributes(struct records *records, struct route route,
                                     const struct store_attrs *attrs)
{
    char text[2 * MAX_INT_TEXT + 1];
    size_t len = format_uint(text, attrs->flags);

    if (!attrs->flags && !(attrs->cas & ~CAS_NUMBER))
        return;
    text[len++] = ' ';
    len += format_uint(text + len, attrs->cas / MARK_WON);
    records_begin(records, route, "ECHO", NULL);
    records_add(records, (struct slice){text, len});
}

void records_add_attributes(struct records *records, struct route route,
                            const struct found_key *found)
{
    msec_t deadline = found->item.attrs.deadline;

    add_memcached_attributes(records, route, &found->item.attrs);
    records_begin(records, route, deadline ? "PEXPIREAT" : "PERSIST", found->key);
    if (deadline)
        records_add_int(records, clock_to_unix(records->clock, deadline));
}

static void add_bytes(struct records *records, const struct found_key *found, size_t offset,
                      size_t len)
{
    char *to = add_space(records, len);

    if (to)
        store_read(found->session, &found->item, offset, len, to);
}

void records_add_range(struct records *records, struct route route, const struct found_key *found,
                       size_t offset, size_t len)
{
    records_begin(records, route, "SETRANGE", found->key);
    records_add_int(records, (int64_t)offset);
    add_bytes(records, found, offset, len);
}

static void add_string_start(struct records *records, struct route route,
                             const struct found_key *found, size_t len)
{
    const struct store_attrs *attrs = &found->item.attrs;

    add_memcached_attributes(records, route, attrs);
    records_begin(records, route, "SET", found->key);
    add_bytes(records, found, 0, len);
    if (attrs->deadline) {
        records_add(records, slice_of("PXAT"));
        records_add_int(records, clock_to_unix(records->clock, attrs->deadline));
    }
}

struct element_walk {
    struct records *records;
    struct route route;
    const struct collection *collection;
    size_t added, full_at;
};

static bool has_room(const struct element_walk *walk)
{
    return !walk->records->out.failed && walk->records->out.len < walk->full_at;
}

/* A scan cannot stop between two cursors, but a list can at any rank. */
static bool add_element(void *context, const struct element *element)
{
    struct element_walk *walk = context;

    records_put_element(walk->records, walk->route, walk->collection, element, LIST_BACK);
    walk->added++;
    return walk->collection->attrs.type != STORE_LIST || has_room(walk);
}

static bool add_elements(struct element_walk *walk, uint64_t *progress)
{
    const struct collection *collection = walk->collection;
    size_t count = collection_count(collection);

    if (collection->attrs.type == STORE_LIST) {
        collection_each(collection, *progress, count - *progress, add_element, walk);
        return (*progress += walk->added) == count;
    }
    do
        *progress = collection_scan(collection, *progress, SCANNED_AT_ONCE, add_element, walk);
    while (*progress && has_room(walk));
    return !*progress;
}

bool records_add_part(struct records *records, struct route route, const struct found_key *found,
                      uint64_t *progress, size_t max_bytes)
{
    if (found->item.attrs.type == STORE_STRING) {
        size_t len = MIN(found->item.size - *progress, max_bytes);

        if (*progress)
            records_add_range(records, route, found, *progress, len);
        else
            add_string_start(records, route, found, len);
        return (*progress += len) == found->item.size;
    }

    struct collection collection;
    struct element_walk walk = {records, route, &collection,
                                .full_at = MAX(records->out.len + max_bytes, max_bytes)};

    if (!*progress)
        records_begin(records, route, "DEL", found->key);
    records->queues |= route.queues;
    records->out.failed |=
        collection_open_item(&collection, found->session, found->key, &found->item) != STORE_OK;

    bool is_last = records->out.failed || add_elements(&walk, progress);

    collection_close(&collection);
    if (is_last && found->item.attrs.deadline)
        records_add_attributes(records, route, found);
    return is_last;
}
