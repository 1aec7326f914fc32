#include "store/collection/record.h"

#include <string.h>

#include "store/memory/pool.h"

static size_t varint_size(size_t value)
{
    size_t size = 1;

    while (value >>= 7)
        size++;
    return size;
}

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
    return record->key.len + record->value.len;
}

size_t record_pages(const struct element *record)
{
    return round_up(paged_bytes(payload_of(record)), PAGE_BYTES) / PAGE_BYTES;
}

size_t record_size(const struct record_format *format, const struct element *record)
{
    size_t paged = paged_bytes(payload_of(record));

    return format->order_bytes + (format->has_key ? varint_size(record->key.len) : 0) +
           (format->has_value ? varint_size(record->value.len) : 0) + (paged ? sizeof(page_t) : 0) +
           payload_of(record) - paged;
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
    size_t paged = paged_bytes(payload_of(record));

    to = mempcpy(to, &record->order, format->order_bytes);
    if (format->has_key)
        to = put_varint(to, record->key.len);
    if (format->has_value)
        to = put_varint(to, record->value.len);
    if (paged)
        to = mempcpy(to, &page, sizeof page);

    struct paged_slice payload = {.rest = to, .page = page, .paged = (uint32_t)paged};

    overwrite(pool, &payload, record->key);
    overwrite(pool, &payload, record->value);
}

size_t record_read(const struct record_format *format, const char *from, struct element *record)
{
    const char *at = from + format->order_bytes;
    size_t key_len = 0, value_len = 0;
    page_t page = 0;

    record->order = record_order(format, from);
    if (format->has_key)
        at = get_varint(at, &key_len);
    if (format->has_value)
        at = get_varint(at, &value_len);

    uint32_t paged = (uint32_t)paged_bytes(key_len + value_len);

    if (paged) {
        memcpy(&page, at, sizeof page);
        at += sizeof page;
    }
    record->key = (struct paged_slice){at, key_len, page, paged, 0, 0};
    record->value = (struct paged_slice){at, value_len, page, paged, (uint32_t)key_len, 0};
    return (size_t)(at - from) + key_len + value_len - paged;
}
