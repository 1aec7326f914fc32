#include "store/collection/packed.h"

#include "store/collection/packed_directory.h"
#include "store/core/internal.h"
#include "store/heap.h"
#include "store/keys/edit.h"

#define MAX_BYTES 8192
#define MAX_BYTES_OF_FEW (256 * KIB)

#define MAX_DIRECTORY_OF_FEW (HEADER_BYTES + FEW_ELEMENTS * (MAX_WIDTH + ORDER_BYTES))
#define MAX_SLACK_DIVISOR 64
#define DEADLINE_BIAS ((msec_t)1 << 47) /* keeps a stored distance above 0, which is none */

_Static_assert(MAX_DIRECTORY_OF_FEW + MAX_BYTES_OF_FEW * 2 <= PACKED_MAX_BYTES, "with slack");
_Static_assert(HEADER_BYTES + MAX_BYTES + PACKED_MAX_ELEMENTS * 2 * MAX_WIDTH + PACKED_OVERREAD <=
                   PACKED_BUFFER_BYTES,
               "only few elements, or their deadlines, can outgrow the handle's buffer");

/* Layout. */

static const struct pool *pool_of(const struct collection *collection)
{
    return &collection->session->store->pool;
}

static struct entry entry_of(const struct collection *collection)
{
    INVARIANT(collection->ref && collection->ref == collection->session->op.in_use);
    return entry_at(pool_of(collection), collection->ref);
}

static size_t key_len(const struct packed_copy *packed, const char *row)
{
    return load_word(row) & (BIT(8 * packed->key_width) - 1);
}

static size_t value_len(const struct packed_copy *packed, const char *row)
{
    return load_word(row) >> 8 * packed->key_width & (BIT(8 * packed->value_width) - 1);
}

/* The usual case, which has faster loops: no length takes more than a byte. */
static bool has_short_lengths(const struct packed_copy *packed)
{
    return (packed->key_width | packed->value_width) <= 1;
}

static uint64_t order_of(const struct packed_copy *packed, const char *row)
{
    size_t lengths = (size_t)packed->key_width + packed->value_width;

    return packed->row_bytes == lengths + ORDER_BYTES ? load_word(row + lengths) : 0;
}

ALWAYS_INLINE static inline msec_t deadline_of(const struct packed_copy *packed, const char *row)
{
    msec_t stored = 0;

    if (LIKELY(!packed->has_deadlines))
        return NO_DEADLINE;
    memcpy(&stored, row + packed->row_bytes - FIELD_DEADLINE_BYTES, FIELD_DEADLINE_BYTES);
    /* A load under another clock may have moved it out of range. */
    return stored ? MAX(MIN(packed->deadline_base + stored - DEADLINE_BIAS, LAST_FIELD_DEADLINE), 1)
                  : NO_DEADLINE;
}

static void write_deadline(const struct packed_copy *packed, char *row, msec_t deadline)
{
    msec_t stored = deadline ? deadline - packed->deadline_base + DEADLINE_BIAS : 0;

    memcpy(row + packed->row_bytes - FIELD_DEADLINE_BYTES, &stored, FIELD_DEADLINE_BYTES);
}

static void write_row(const struct packed_copy *packed, char *row, const struct element *element)
{
    size_t lengths = (size_t)packed->key_width + packed->value_width;
    uint64_t both = element->key.len | element->value.len << 8 * packed->key_width;

    memcpy(row, &both, lengths);
    if (UNLIKELY(packed->has_deadlines))
        write_deadline(packed, row, element->deadline);
    else if (packed->row_bytes > lengths)
        memcpy(row + lengths, &element->order, ORDER_BYTES);
}

static struct paged_slice slice_at(const struct collection *collection, size_t offset, size_t len)
{
    if (LIKELY(collection->packed.has_payload))
        return paged_slice_of(collection->packed.data + offset, len);
    return (struct paged_slice){.len = len, .skip = (uint32_t)offset, .ref = collection->ref};
}

ALWAYS_INLINE static inline struct element element_at(const struct collection *collection,
                                                      struct packed_position position)
{
    const struct packed_copy *packed = &collection->packed;
    const char *row = packed->data + row_offset(packed, position.rank);
    size_t offset = payload_offset(collection) + position.offset, len = key_len(packed, row);

    return (struct element){slice_at(collection, offset, len),
                            slice_at(collection, offset + len, value_len(packed, row)),
                            order_of(packed, row), deadline_of(packed, row)};
}

/* Adds up `len` bytes, eight at a time. */
static size_t sum_bytes(const char *bytes, size_t len)
{
    const uint64_t even_bytes = 0x00ff00ff00ff00ff;
    size_t sum = 0;

    for (size_t at = 0; at < len; at += sizeof(uint64_t)) {
        uint64_t word = load_word(bytes + at);

        if (len - at < sizeof word)
            word &= BIT(8 * (len - at)) - 1;
        sum += ((word & even_bytes) + (word >> 8 & even_bytes)) * 0x0001000100010001 >> 48;
    }
    return sum;
}

static struct packed_position advance(const struct packed_copy *packed,
                                      struct packed_position position, size_t count)
{
    const char *row = packed->data + row_offset(packed, position.rank);

    position.rank += count;
    if (!has_short_lengths(packed) || packed->has_deadlines) {
        for (; count--; row += packed->row_bytes)
            position.offset += key_len(packed, row) + value_len(packed, row);
    } else if (packed->row_bytes < ORDER_BYTES) {
        position.offset += sum_bytes(row, count * packed->row_bytes);
    } else {
        for (; count--; row += packed->row_bytes)
            position.offset += packed->key_width ? (uint8_t)*row : 0;
    }
    return position;
}

size_t packed_sum_lengths(const struct collection *collection)
{
    return advance(&collection->packed, (struct packed_position){0}, collection->count).offset;
}

/* Opening and closing. */

bool packed_may_hold(size_t count, size_t bytes)
{
    return count <= FEW_ELEMENTS ? bytes <= MAX_BYTES_OF_FEW
                                 : count <= PACKED_MAX_ELEMENTS && bytes <= MAX_BYTES;
}

void packed_init(struct collection *collection)
{
    collection->packed = (struct packed_copy){
        .data = collection->buffer,
        .size = HEADER_BYTES,
        .capacity = sizeof collection->buffer - PACKED_OVERREAD,
        .has_payload = true,
    };
    set_widths(collection, 0, 0);
}

/* Gives the copy a capacity of `size` bytes, and the payload. */
static bool reserve_bytes(struct collection *collection, size_t size)
{
    struct packed_copy *packed = &collection->packed;
    size_t copied = packed->has_payload ? packed->size : payload_offset(collection);

    if (size > packed->capacity) {
        char *data = store_alloc(collection->session, size + PACKED_OVERREAD);

        if (!data)
            return false;
        memcpy(data, packed->data, copied);
        packed_close(collection);
        packed->data = data;
        packed->capacity = size;
    }
    if (!packed->has_payload) {
        struct entry entry = entry_of(collection);

        entry_read(pool_of(collection), &entry, copied, packed->size - copied,
                   packed->data + copied);
        packed->has_payload = true;
    }
    return true;
}

RARE static size_t count_expired(const struct collection *hash)
{
    const struct packed_copy *packed = &hash->packed;
    size_t count = 0;

    for (size_t rank = 0; rank < hash->count; rank++)
        count += has_passed(deadline_of(packed, packed->data + row_offset(packed, rank)),
                            hash->session->op.now);
    return count;
}

bool packed_open(struct collection *collection, const struct store_item *item)
{
    struct packed_copy *packed = &collection->packed;

    /* A value that is compressed, or was read without the lock, cannot be read in the entry later.
     */
    if ((item->is_compressed || item->is_copy) && !reserve_bytes(collection, item->size))
        return false;

    packed->is_compressed = item->is_compressed;
    packed->size = packed->stored_size = item->size;
    packed->has_payload = item->size <= packed->capacity;
    store_read(collection->session, item, 0,
               packed->has_payload ? item->size : MAX_DIRECTORY_OF_FEW, packed->data);

    bool has_slack = read_header(collection);
    size_t directory = payload_offset(collection);

    if (UNLIKELY(!packed->has_payload && directory > MAX_DIRECTORY_OF_FEW))
        store_read(collection->session, item, 0, directory, packed->data);
    if (UNLIKELY(has_slack))
        packed->size = directory + packed_sum_lengths(collection);
    collection->bytes = packed->size - directory +
                        collection->count * element_bytes(collection->kind, &(struct element){0});
    packed->deadline_base = collection->attrs.fields.first;
    if (UNLIKELY(has_passed(packed->deadline_base, session_visible_from(collection->session))))
        collection->expired = count_expired(collection);
    return true;
}

bool packed_copy_payload(struct collection *collection)
{
    return reserve_bytes(collection, collection->packed.size);
}

/* Sets the handle's attributes from the rows, and makes those count from the new first deadline. */
OUT_OF_LINE static void summarize_deadlines(struct collection *hash)
{
    struct packed_copy *packed = &hash->packed, old = *packed;
    struct field_deadlines fields = {.first = FIELD_NEVER, .count = (uint32_t)hash->count};
    char *rows = packed->data + HEADER_BYTES, *end = packed->data + payload_offset(hash);

    for (const char *row = rows; row < end; row += old.row_bytes) {
        msec_t deadline = deadline_of(&old, row);

        fields.first = MIN(fields.first, deadline ? deadline : FIELD_NEVER);
        fields.last = MAX(fields.last, deadline ? deadline : FIELD_NEVER);
    }
    packed->deadline_base = fields.first;
    for (char *row = rows; row < end && fields.first != old.deadline_base; row += old.row_bytes)
        write_deadline(packed, row, deadline_of(&old, row));
    hash->attrs.fields = fields;
}

void packed_seal(struct collection *collection)
{
    if (UNLIKELY(collection->packed.has_deadlines))
        summarize_deadlines(collection);
    else
        collection->attrs.fields = (struct field_deadlines){0};
    write_header(collection, false);
}

/* Overwrites the entry's value, whose end becomes slack if the copy is shorter. */
static void write_in_place(struct collection *collection)
{
    const struct packed_copy *packed = &collection->packed;
    struct entry entry = entry_of(collection);

    /* A hash may be compressed and saved with its slack, so no removed field may stay there. */
    if (packed->size < packed->stored_size && collection->attrs.type == STORE_HASH)
        entry_write(pool_of(collection), &entry, packed->size, packed->stored_size - packed->size,
                    NULL);
    write_header(collection, packed->size < packed->stored_size);
    entry_write(pool_of(collection), &entry, 0,
                packed->has_payload ? packed->size : payload_offset(collection), packed->data);
    if (UNLIKELY(entry.flags & ENTRY_FIELDS))
        edit_set_fields(collection->session, &collection->key, collection->attrs.fields);
    if (collection->attrs.type == STORE_HASH)
        edit_note(collection->session, &collection->key, collection->ref, entry.value_len);
}

enum store_status packed_commit(struct collection *collection)
{
    const struct packed_copy *packed = &collection->packed;
    bool has_grown =
        packed->size > packed->stored_size ||
        (UNLIKELY(packed->has_deadlines) && !collection->attrs.fields.first && packed->has_payload);
    /* A little slack lets a list that is pushed and popped stay where it is. */
    bool fits =
        !has_grown && packed->stored_size - packed->size <= packed->stored_size / MAX_SLACK_DIVISOR;
    bool is_undoable = collection->session->journal.is_on; /* the journal saves whole entries */

    if (is_undoable && !packed_copy_payload(collection))
        return STORE_NO_MEMORY;
    packed_seal(collection);
    if (packed->has_payload && (!fits || is_undoable || packed->is_compressed)) {
        /* An edited value is written plain, since more edits are likely. */
        enum store_status status = store_put_plain(collection->session, &collection->key,
                                                   packed->data, packed->size, &collection->attrs);

        if (status == STORE_OK || has_grown)
            return status;
        /* It has not grown, so it must be stored, or a full cache could not be emptied. */
        if (packed->is_compressed)
            return edit_put_back(collection->session, &collection->key, packed->data, packed->size,
                                 &collection->attrs);
        if (is_undoable)
            return status;
    }
    write_in_place(collection);
    if (!packed->has_payload && !fits)
        edit_truncate(collection->session, &collection->key, packed->size);
    session_report(collection->session, CHANGE_WRITTEN, &collection->key);
    return STORE_OK;
}

void packed_close(struct collection *collection)
{
    if (collection->packed.data != collection->buffer)
        store_free(collection->session, collection->packed.data);
}

/* Reading. */

/* The word that ends a key, with zeros for what would precede a short one. */
static inline uint64_t last_word(const char *key, size_t len)
{
    uint64_t word = 0;

    if (len >= sizeof word)
        return load_word(key + len - sizeof word);
    memcpy((char *)&word + sizeof word - len, key, len);
    return word;
}

/* The two faster searches start from the word that ends each key, since keys often share a prefix.
 * That word may begin in the directory, which must be long enough. */
static bool may_search_by_word(const struct collection *collection)
{
    const struct packed_copy *packed = &collection->packed;

    return packed->key_width == 1 && has_short_lengths(packed) && packed->has_payload &&
           payload_offset(collection) >= sizeof(uint64_t);
}

static inline struct packed_position find_by_word(const struct collection *collection,
                                                  const char *key, size_t len, bool has_values)
{
    const struct packed_copy *packed = &collection->packed;
    const char *payload = packed->data + payload_offset(collection), *end = payload;
    const uint8_t *row = (const uint8_t *)packed->data + HEADER_BYTES;
    size_t word_len = MIN(len, sizeof(uint64_t)), row_bytes = packed->row_bytes;
    uint64_t word = last_word(key, len), mask = UINT64_MAX << 8 * (sizeof word - word_len);

#pragma GCC unroll 4
    for (size_t rank = 0; rank < collection->count; rank++, row += row_bytes) {
        end += row[0];
        if (UNLIKELY((load_word(end - sizeof word) & mask) == word) && row[0] == len &&
            memcmp(end - len, key, len) == 0)
            return (struct packed_position){rank, (size_t)(end - len - payload)};
        end += has_values ? row[1] : 0;
    }
    return (struct packed_position){collection->count, (size_t)(end - payload)};
}

/* Hashes the word that ends a key, less what precedes the key. */
static size_t index_hash(uint64_t word, size_t len)
{
    word >>= len < sizeof word ? 8 * (sizeof word - len) % 64 : 0;
    return word * 0x9e3779b97f4a7c15 / (UINT64_MAX / PACKED_MAX_ELEMENTS + 1);
}

static void add_to_index(struct packed_index *index, struct packed_position position,
                         const char *payload, size_t len)
{
    uint16_t *first = &index->first[index_hash(
        load_word(payload + position.offset + len - sizeof(uint64_t)), len)];

    index->by_rank[position.rank].next = *first;
    index->by_rank[position.rank].offset = (uint16_t)position.offset;
    *first = (uint16_t)(position.rank + 1);
}

void packed_build_index(struct collection *collection)
{
    struct packed_copy *packed = &collection->packed;
    const char *payload = packed->data + payload_offset(collection);
    const uint8_t *row = (const uint8_t *)packed->data + HEADER_BYTES;
    size_t row_bytes = packed->row_bytes, count = collection->count;
    bool has_values = packed->value_width;

    if (!may_search_by_word(collection))
        return;
    memset(collection->index.first, 0, sizeof collection->index.first);
    for (struct packed_position at = {0}; at.rank < count; at.rank++, row += row_bytes) {
        add_to_index(&collection->index, at, payload, row[0]);
        at.offset += row[0] + (has_values ? row[1] : 0U);
    }
    packed->has_index = true;
}

static struct packed_position find_in_index(const struct collection *collection, const char *key,
                                            size_t len)
{
    const struct packed_copy *packed = &collection->packed;
    const char *payload = packed->data + payload_offset(collection);

    for (size_t next = collection->index.first[index_hash(last_word(key, len), len)]; next;
         next = collection->index.by_rank[next - 1].next) {
        struct packed_position position = {next - 1, collection->index.by_rank[next - 1].offset};

        if ((uint8_t)packed->data[row_offset(packed, position.rank)] == len &&
            memcmp(payload + position.offset, key, len) == 0)
            return position;
    }
    return packed_seek(collection, collection->count);
}

static struct packed_position find_by_comparing(const struct collection *collection,
                                                struct paged_slice key)
{
    const struct packed_copy *packed = &collection->packed;
    const char *row = packed->data + HEADER_BYTES;
    struct packed_position position = {0};

    for (; position.rank < collection->count; position.rank++, row += packed->row_bytes) {
        size_t len = key_len(packed, row);

        if (len == key.len &&
            paged_slice_compare(
                pool_of(collection),
                slice_at(collection, payload_offset(collection) + position.offset, len), key) == 0)
            break;
        position.offset += len + value_len(packed, row);
    }
    return position;
}

bool packed_find(const struct collection *collection, struct paged_slice key,
                 struct packed_position *position, struct element *element)
{
    const struct packed_copy *packed = &collection->packed;

    if (!may_search_by_word(collection) || !key.len || !paged_slice_is_contiguous(key))
        *position = find_by_comparing(collection, key);
    else if (packed->has_index)
        *position = find_in_index(collection, key.rest + key.skip, key.len);
    else if (packed->value_width)
        *position = find_by_word(collection, key.rest + key.skip, key.len, true);
    else
        *position = find_by_word(collection, key.rest + key.skip, key.len, false);
    if (position->rank == collection->count)
        return false;
    *element = element_at(collection, *position);
    return true;
}

/* Adds up the lengths from the nearer end. */
struct packed_position packed_seek(const struct collection *collection, size_t rank)
{
    const struct packed_copy *packed = &collection->packed;

    if (rank <= collection->count / 2)
        return advance(packed, (struct packed_position){0}, rank);

    size_t after =
        advance(packed, (struct packed_position){.rank = rank}, collection->count - rank).offset;

    return (struct packed_position){rank, packed->size - payload_offset(collection) - after};
}

struct packed_position packed_seek_order(const struct collection *collection, uint64_t order,
                                         struct paged_slice key)
{
    const struct packed_copy *packed = &collection->packed;
    size_t low = 0, high = collection->count;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (order_of(packed, packed->data + row_offset(packed, middle)) < order)
            low = middle + 1;
        else
            high = middle;
    }

    struct packed_position position = packed_seek(collection, low);

    for (; position.rank < collection->count; position = advance(packed, position, 1)) {
        struct element found = element_at(collection, position);

        if (found.order > order || paged_slice_compare(pool_of(collection), found.key, key) >= 0)
            break;
    }
    return position;
}

void packed_each(const struct collection *collection, size_t rank, size_t count, element_fn *visit,
                 void *context)
{
    const struct packed_copy *packed = &collection->packed;
    const char *row = packed->data + row_offset(packed, rank);
    struct paged_slice rest =
        slice_at(collection, payload_offset(collection) + packed_seek(collection, rank).offset, 0);
    struct element element = {.key = rest, .value = rest};

    /* Both slices keep their source, and only move along it. */
    for (; count--; row += packed->row_bytes) {
        element.key.skip = element.value.skip + (uint32_t)element.value.len;
        element.key.len = key_len(packed, row);
        element.value.skip = element.key.skip + (uint32_t)element.key.len;
        element.value.len = value_len(packed, row);
        if (UNLIKELY(packed->has_deadlines))
            element.deadline = deadline_of(packed, row);
        else
            element.order = order_of(packed, row);
        if (!visit(context, &element))
            return;
    }
}

/* Changing. */

static unsigned width_for(size_t len)
{
    return (unsigned)((len > 0) + (len > UINT8_MAX) + (len > UINT16_MAX));
}

/* Rewrites the rows from the last to the first, since each moves up over the next. */
RARE static void widen_rows(struct collection *collection, unsigned key_width, unsigned value_width,
                            bool has_deadlines)
{
    struct packed_copy old = collection->packed, *packed = &collection->packed;
    size_t old_payload = payload_offset(collection);

    packed->has_deadlines |= has_deadlines;
    set_widths(collection, key_width, value_width);
    memmove(packed->data + payload_offset(collection), old.data + old_payload,
            old.size - old_payload);
    packed->size += payload_offset(collection) - old_payload;
    for (size_t rank = collection->count; rank--;) {
        const char *row = old.data + row_offset(&old, rank);

        write_row(packed, packed->data + row_offset(packed, rank),
                  &(struct element){.key.len = key_len(&old, row),
                                    .value.len = value_len(&old, row),
                                    .order = order_of(&old, row),
                                    .deadline = deadline_of(&old, row)});
    }
}

bool packed_reserve(struct collection *collection, const struct element *element)
{
    const struct packed_copy *packed = &collection->packed;
    unsigned key_width = MAX(width_for(element->key.len), packed->key_width);
    unsigned value_width = MAX(width_for(element->value.len), packed->value_width);
    size_t widening = key_width + value_width - packed->key_width - packed->value_width;

    if (UNLIKELY(element->deadline) && !packed->has_deadlines)
        widening += FIELD_DEADLINE_BYTES;
    if (!reserve_bytes(collection, packed->size + (collection->count + 1) * widening +
                                       packed->row_bytes + element->key.len + element->value.len))
        return false;
    collection->packed.is_changed = true;
    if (widening)
        widen_rows(collection, key_width, value_width, element->deadline);
    return true;
}

/* Moves payload toward the start of the entry, through a buffer since the entry is in pieces. */
OUT_OF_LINE static void move_in_entry(const struct collection *collection, size_t to, size_t from,
                                      size_t len)
{
    struct entry entry = entry_of(collection);
    char buffer[PAGE_BYTES / 2];

    INVARIANT(to <= from);
    for (size_t done = 0; done < len && to < from; done += sizeof buffer) {
        size_t part = MIN(len - done, sizeof buffer);

        entry_read(pool_of(collection), &entry, from + done, part, buffer);
        entry_write(pool_of(collection), &entry, to + done, part, buffer);
    }
}

static void move_payload(const struct collection *collection, size_t to, size_t from, size_t len)
{
    if (!collection->packed.has_payload)
        move_in_entry(collection, to, from, len);
    else if (to != from)
        memmove(collection->packed.data + to, collection->packed.data + from, len);
}

/* Three ranges move: the later rows, the earlier payload and the later payload. When they move up,
 * the last must go first, and when they move down, the first. */
void packed_splice(struct collection *collection, struct packed_position position, size_t count,
                   const struct element *element)
{
    struct packed_copy *packed = &collection->packed;
    struct packed_position end = advance(packed, position, count);
    size_t added = element != NULL, old_payload = payload_offset(collection);
    size_t payload = row_offset(packed, collection->count - count + added);
    size_t start = payload + position.offset;
    size_t after = start + (element ? element->key.len + element->value.len : 0);
    size_t after_len = packed->size - old_payload - end.offset;
    char *rows = packed->data + row_offset(packed, position.rank + added);
    const char *old_rows = packed->data + row_offset(packed, end.rank);
    size_t rows_len = (collection->count - end.rank) * packed->row_bytes;

    if (added > count) {
        move_payload(collection, after, old_payload + end.offset, after_len);
        move_payload(collection, payload, old_payload, position.offset);
        memmove(rows, old_rows, rows_len);
    } else {
        memmove(rows, old_rows, rows_len);
        move_payload(collection, payload, old_payload, position.offset);
        move_payload(collection, after, old_payload + end.offset, after_len);
    }
    packed->size = after + after_len;
    packed->is_changed = true;
    packed->has_index &= position.rank == collection->count;
    if (element) {
        const struct pool *pool = pool_of(collection);

        INVARIANT(packed->has_payload);
        write_row(packed, packed->data + row_offset(packed, position.rank), element);
        paged_slice_copy(pool, element->value,
                         paged_slice_copy(pool, element->key, packed->data + start));
        if (packed->has_index)
            add_to_index(&collection->index, position, packed->data + payload, element->key.len);
    }
}

enum store_status packed_overwrite(struct collection *collection, struct packed_position position,
                                   const struct element *element)
{
    struct store_session *session = collection->session;
    struct entry entry = entry_of(collection);
    size_t offset = payload_offset(collection) + position.offset + element->key.len;
    const char *value = element->value.rest + element->value.skip;

    INVARIANT(!collection->packed.is_changed && paged_slice_is_contiguous(element->value));
    if (session->journal.is_on)
        return store_patch(session, &collection->key, offset, value, element->value.len);
    entry_write(pool_of(collection), &entry, offset, element->value.len, value);
    edit_note(session, &collection->key, collection->ref, entry.value_len);
    session_report(session, CHANGE_WRITTEN, &collection->key);
    return STORE_OK;
}

bool packed_set_deadline(struct collection *hash, size_t rank, msec_t deadline)
{
    struct packed_copy *packed = &hash->packed;

    if (!packed->has_deadlines && !packed_reserve(hash, &(struct element){.deadline = deadline}))
        return false;
    write_deadline(packed, packed->data + row_offset(packed, rank), deadline);
    packed->is_changed = true;
    return true;
}

void packed_reorder(struct collection *collection, struct packed_position position,
                    const struct element *element)
{
    struct packed_position to = packed_seek_order(collection, element->order, element->key);

    if (to.rank == position.rank || to.rank == position.rank + 1) {
        packed_splice(collection, position, 1, element);
        return;
    }
    if (to.rank > position.rank)
        to = (struct packed_position){to.rank - 1, to.offset - element->key.len};
    packed_splice(collection, position, 1, NULL);
    collection->count--;
    packed_splice(collection, to, 0, element);
    collection->count++;
}
