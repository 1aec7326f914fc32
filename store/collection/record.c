#include "store/collection/record.h"

#include <string.h>

#include "store/shard/entry.h"

#define DEADLINE_MARK 1

static char *put_varint(char *to, size_t value)
{
    for (; value >> 7; value >>= 7)
        *to++ = (char)(value | 0x80);
    *to++ = (char)value;
    return to;
}

static const char *get_varint(const char *from, size_t *value)
{
    for (unsigned shift = 0;; shift += 7) {
        *value |= (size_t)(*from & 0x7f) << shift;
        if (!(*from++ & 0x80))
            return from;
    }
}

/* The bytes that go to overflow pages: whole pages, and the rest only if a leaf cannot hold it. */
static size_t paged_bytes(size_t payload)
{
    if (payload <= RECORD_MAX_INLINE)
        return 0;
    return payload % PAGE_BYTES > RECORD_MAX_INLINE ? payload : payload - payload % PAGE_BYTES;
}

static size_t payload_of(const struct element *record)
{
    return record->key.len + (record->value.is_reference ? 0 : record->value.len);
}

/* Writes the value's length, and its reference if the record has that. */
static char *put_value_header(char *to, const struct paged_slice *value)
{
    to = put_varint(to, 2 * value->len + value->is_reference);
    if (!value->is_reference)
        return to;
    return put_varint(put_varint(to, value->position),
                      (size_t)value->stored_len * STORE_DICTIONARIES + value->dictionary);
}

static const char *get_value_header(const char *from, struct element *record)
{
    struct paged_slice *value = &record->value;

    if (UNLIKELY(*from == DEADLINE_MARK)) {
        memcpy(&record->deadline, from + 1, FIELD_DEADLINE_BYTES);
        from += 1 + FIELD_DEADLINE_BYTES;
    }
    from = get_varint(from, &value->len);
    value->is_logged = value->is_reference = value->len % 2;
    value->len /= 2;
    if (value->is_reference) {
        size_t form = 0;

        from = get_varint(get_varint(from, &value->position), &form);
        value->stored_len = (uint32_t)(form / STORE_DICTIONARIES);
        value->dictionary = (uint8_t)(form % STORE_DICTIONARIES);
        value->paged = (uint32_t)paged_slice_stored(*value).len;
    }
    return from;
}

size_t record_pages(const struct element *record)
{
    return round_up(paged_bytes(payload_of(record)), PAGE_BYTES) / PAGE_BYTES;
}

ALWAYS_INLINE static inline char *put_header(const struct record_format *format,
                                             const struct element *record, page_t page, char *to)
{
    if (format->order_bytes == HASH_BYTES)
        to = mempcpy(to, &record->order, HASH_BYTES);
    else if (format->order_bytes)
        to = mempcpy(to, &record->order, sizeof record->order);
    if (format->has_key)
        to = put_varint(to, record->key.len);
    if (UNLIKELY(record->deadline)) {
        *to++ = DEADLINE_MARK;
        to = mempcpy(to, &record->deadline, FIELD_DEADLINE_BYTES);
    }
    if (format->has_value)
        to = put_value_header(to, &record->value);
    return paged_bytes(payload_of(record)) ? mempcpy(to, &page, sizeof page) : to;
}

size_t record_size(const struct record_format *format, const struct element *record)
{
    size_t paged = paged_bytes(payload_of(record));
    char header[RECORD_MAX_HEADER], *end = put_header(format, record, 0, header);

    return (size_t)(end - header) + payload_of(record) - paged;
}

/* Copies `from` over the start of `*to`, and advances `*to` past the copy. */
static void overwrite(const struct pool *pool, struct paged_slice *to, struct paged_slice from)
{
    while (from.len) {
        const char *source, *target;

        for (to->len = paged_slice_next(pool, &from, &source); to->len;) {
            size_t len = paged_slice_next(pool, to, &target);

            memcpy((char *)target, source, len);
            source += len;
        }
    }
}

void record_overwrite(const struct pool *pool, struct paged_slice to, struct paged_slice from)
{
    overwrite(pool, &to, from);
}

void record_write(const struct pool *pool, const struct record_format *format,
                  const struct element *record, page_t page, char *to)
{
    struct paged_slice payload = {.rest = put_header(format, record, page, to),
                                  .page = page,
                                  .paged = (uint32_t)paged_bytes(payload_of(record))};

    if (UNLIKELY(payload.paged)) {
        overwrite(pool, &payload, record->key);
        if (!record->value.is_reference)
            overwrite(pool, &payload, record->value);
        return;
    }
    to = paged_slice_copy(pool, record->key, (char *)payload.rest);
    if (!record->value.is_reference)
        paged_slice_copy(pool, record->value, to);
}

char *record_deadline(const struct record_format *format, char *record)
{
    const char *at = get_varint(record + format->order_bytes, &(size_t){0});

    return *at == DEADLINE_MARK ? record + (at - record) + 1 : NULL;
}

size_t record_read(const struct record_format *format, const char *from, struct element *record)
{
    const char *at = from + format->order_bytes;
    struct paged_slice *key = &record->key, *value = &record->value;

    element_clear(record);
    record->order = record_order(format, from);
    if (format->has_key)
        at = get_varint(at, &key->len);
    if (format->has_value)
        at = get_value_header(at, record);
    key->paged = (uint32_t)paged_bytes(payload_of(record));
    if (key->paged) {
        memcpy(&key->page, at, sizeof key->page);
        at += sizeof key->page;
    }
    key->rest = at;
    if (!value->is_reference) {
        value->rest = at;
        value->page = key->page;
        value->paged = key->paged;
        value->skip = (uint32_t)key->len;
    }
    return (size_t)(at - from) + payload_of(record) - key->paged;
}
