#include "server/rdb/rdb_values.h"

#include <math.h>

#include "server/rdb/containers.h"
#include "server/rdb/foreign_values.h"
#include "store/score.h"
#include "store/util/macros.h"

#define NO_DATE UINT64_MAX /* in RDB_HASH_2 */
#define CLASS_BYTES 4      /* the name of a module's class of key metadata */

enum node_kind { PLAIN_NODE = 1, PACKED_NODE = 2 };        /* in RDB_LIST_QUICKLIST_2 */
enum score_mark { NAN_SCORE = 253, MAX_SCORE, MIN_SCORE }; /* in RDB_ZSET, in place of a length */

/* The collections. One without a container is a count, and that many elements. */
static const struct encoding {
    enum store_type type;
    enum container_form container;
    bool has_nodes; /* a count, and that many containers */
} encodings[] = {
    [RDB_LIST] = {STORE_LIST},
    [RDB_LIST_ZIPLIST] = {STORE_LIST, ZIPLIST},
    [RDB_LIST_QUICKLIST] = {STORE_LIST, ZIPLIST, .has_nodes = true},
    [RDB_LIST_QUICKLIST_2] = {STORE_LIST, LISTPACK, .has_nodes = true},
    [RDB_SET] = {STORE_SET},
    [RDB_SET_INTSET] = {STORE_SET, INTSET},
    [RDB_SET_LISTPACK] = {STORE_SET, LISTPACK},
    [RDB_ZSET] = {STORE_ZSET},
    [RDB_ZSET_2] = {STORE_ZSET},
    [RDB_ZSET_ZIPLIST] = {STORE_ZSET, ZIPLIST},
    [RDB_ZSET_LISTPACK] = {STORE_ZSET, LISTPACK},
    [RDB_HASH] = {STORE_HASH},
    [RDB_HASH_ZIPLIST] = {STORE_HASH, ZIPLIST},
    [RDB_HASH_LISTPACK] = {STORE_HASH, LISTPACK},
    [RDB_HASH_2] = {STORE_HASH},
    [RDB_HASH_METADATA] = {STORE_HASH},
    [RDB_HASH_LISTPACK_EX] = {STORE_HASH, LISTPACK},
};

struct decoding {
    struct rdb_reader *reader;
    enum rdb_type type;
    const struct encoding *encoding;
    element_fn *visit;
    void *context;
    uint64_t first_date; /* of a field's expiry, in Redis's two types that have them */
};

enum rdb_type rdb_read_type(struct rdb_reader *reader)
{
    uint64_t type = rdb_read_fixed(reader, 1);

    if (type != RDB_KEY_META || reader->version == RDB_VALKEY_VERSION)
        return (enum rdb_type)type;
    for (uint64_t left = rdb_read_length(reader); left && !reader->fault; left--) {
        rdb_skip(reader, CLASS_BYTES);
        rdb_skip_module_fields(reader);
    }
    return (enum rdb_type)rdb_read_fixed(reader, 1);
}

bool rdb_store_type(const struct rdb_reader *reader, enum rdb_type type,
                    enum store_type *store_type)
{
    if (type >= RDB_HASH_2 && (type == RDB_HASH_2) != (reader->version == RDB_VALKEY_VERSION))
        return false;
    *store_type = type < COUNT_OF(encodings) ? encodings[type].type : STORE_STRING;
    return *store_type != STORE_STRING || type == RDB_STRING;
}

msec_t rdb_deadline(const struct rdb_reader *reader, int64_t unix_msec)
{
    return MAX(clock_from_unix(reader->clock, unix_msec), 1);
}

/* Elements. */

static uint64_t order_of(struct rdb_reader *reader, double score)
{
    if (isnan(score))
        rdb_fault(reader, "a score is not a number");
    return score_to_order(score);
}

static double parse_score(struct slice text)
{
    double score;

    return parse_double(text, &score) ? score : NAN;
}

static msec_t field_deadline(const struct rdb_reader *reader, uint64_t date)
{
    return MIN(rdb_deadline(reader, (int64_t)date), LAST_FIELD_DEADLINE);
}

static void give(const struct decoding *decoding, const struct element *element)
{
    struct rdb_reader *reader = decoding->reader;

    if (reader->fault || reader->status != STORE_OK)
        return;
    if (has_passed(element->deadline, reader->expired_before)) {
        reader->expired_fields++;
        return;
    }
    reader->elements++;
    if (MAX(element->key.len, element->value.len) > reader->max_value)
        reader->status = STORE_TOO_LARGE;
    else if (!decoding->visit(decoding->context, element) && reader->status == STORE_OK)
        reader->status = STORE_MISSING;
}

/* Elements that stand by themselves. */

static struct paged_slice read_part(struct rdb_reader *reader, struct rdb_buffer *buffer)
{
    struct slice part = rdb_read_string(reader, buffer, reader->max_value);

    return paged_slice_of(part.data, part.len);
}

static double read_score(struct rdb_reader *reader, enum rdb_type type)
{
    if (type == RDB_ZSET_2)
        return score_from_bits(rdb_read_fixed(reader, sizeof(double)));

    char text[NAN_SCORE];
    size_t len = rdb_read_fixed(reader, 1);

    if (len > NAN_SCORE)
        return len == MAX_SCORE ? INFINITY : -INFINITY;
    return len < NAN_SCORE && rdb_read(reader, text, len) ? parse_score((struct slice){text, len})
                                                          : NAN;
}

static void read_element(const struct decoding *decoding)
{
    struct rdb_reader *reader = decoding->reader;
    enum store_type type = decoding->encoding->type;
    uint64_t after_first = decoding->type == RDB_HASH_METADATA ? rdb_read_length(reader) : 0;
    struct element element;

    element_clear(&element);
    if (after_first)
        element.deadline = field_deadline(reader, decoding->first_date + after_first - 1);
    if (type != STORE_LIST)
        element.key = read_part(reader, &reader->field);
    if (type == STORE_LIST || type == STORE_HASH)
        element.value = read_part(reader, &reader->value);
    if (type == STORE_ZSET)
        element.order = order_of(reader, read_score(reader, decoding->type));

    uint64_t date = decoding->type == RDB_HASH_2 ? rdb_read_fixed(reader, RDB_DATE_BYTES) : NO_DATE;

    if (date != NO_DATE)
        element.deadline = field_deadline(reader, date);
    give(decoding, &element);
}

/* Elements in containers. */

static void next_part(struct container *container, char digits[static MAX_INT_TEXT],
                      struct paged_slice *part)
{
    struct container_entry entry = container_next(container);

    part->rest = entry.text.data ? entry.text.data : digits;
    part->len = entry.text.data ? entry.text.len : format_int(digits, entry.integer);
}

static double next_score(struct container *container)
{
    struct container_entry entry = container_next(container);

    return entry.text.data ? parse_score(entry.text) : (double)entry.integer;
}

static msec_t next_deadline(const struct rdb_reader *reader, struct container *container)
{
    struct container_entry date = container_next(container);

    container->is_damaged |= date.text.data != NULL;
    return date.integer ? field_deadline(reader, (uint64_t)date.integer) : NO_DEADLINE;
}

static void read_container(const struct decoding *decoding)
{
    struct rdb_reader *reader = decoding->reader;
    enum store_type type = decoding->encoding->type;
    size_t max = 2 * reader->max_value + MIB; /* the entries have headers */
    struct container container =
        container_open(decoding->encoding->container, rdb_read_string(reader, &reader->value, max));
    char key_digits[MAX_INT_TEXT], value_digits[MAX_INT_TEXT];
    struct element element = {0};

    if (reader->status != STORE_OK)
        return;
    while (reader->status == STORE_OK && !reader->fault && container_has_next(&container)) {
        if (type != STORE_LIST)
            next_part(&container, key_digits, &element.key);
        if (type == STORE_LIST || type == STORE_HASH)
            next_part(&container, value_digits, &element.value);
        if (type == STORE_ZSET)
            element.order = order_of(reader, next_score(&container));
        if (decoding->type == RDB_HASH_LISTPACK_EX)
            element.deadline = next_deadline(reader, &container);
        if (!container.is_damaged)
            give(decoding, &element);
    }
    if (container.is_damaged)
        rdb_fault(reader, "a listpack, ziplist or intset is not valid");
}

static void read_node(const struct decoding *decoding)
{
    uint64_t kind =
        decoding->type == RDB_LIST_QUICKLIST_2 ? rdb_read_length(decoding->reader) : PACKED_NODE;

    if (kind == PACKED_NODE)
        read_container(decoding);
    else if (kind == PLAIN_NODE)
        read_element(decoding);
    else
        rdb_fault(decoding->reader, "a list's node is not valid");
}

void rdb_read_elements(struct rdb_reader *reader, enum rdb_type type, element_fn *visit,
                       void *context)
{
    const struct encoding *encoding = &encodings[type];
    struct decoding decoding = {reader, type, encoding, visit, .context = context};

    reader->elements = reader->expired_fields = 0;
    if (type == RDB_HASH_METADATA || type == RDB_HASH_LISTPACK_EX)
        decoding.first_date = rdb_read_fixed(reader, RDB_DATE_BYTES);
    if (encoding->container && !encoding->has_nodes) {
        read_container(&decoding);
        return;
    }
    for (uint64_t left = rdb_read_length(reader); left && !reader->fault; left--)
        (encoding->has_nodes ? read_node : read_element)(&decoding);
}

void rdb_check_distinct(struct rdb_reader *reader, const struct collection *collection)
{
    if (reader->status == STORE_OK && collection_count(collection) != reader->elements)
        rdb_fault(reader, "an element occurs twice");
}
