#include "server/state/buffer.h"

#include "server/system/memory.h"
#include "store/util/invariant.h"

static enum claim_result raise_claim(struct buffer *buffer, struct account *account,
                                     enum claim_kind kind, size_t claim)
{
    enum claim_result result = budget_claim(account, kind, claim - buffer->claim);

    if (result == CLAIM_GRANTED)
        buffer->claim = claim;
    return result;
}

enum claim_result buffer_claim(struct buffer *buffer, struct account *account, enum claim_kind kind,
                               size_t needed, size_t preferred)
{
    if (needed <= buffer->claim ||
        (preferred > needed && raise_claim(buffer, account, kind, preferred) == CLAIM_GRANTED))
        return CLAIM_GRANTED;
    return raise_claim(buffer, account, kind, needed);
}

void buffer_set_claim(struct buffer *buffer, struct account *account, enum claim_kind kind,
                      size_t claim)
{
    if (claim > buffer->claim)
        budget_force(account, kind, claim - buffer->claim);
    else if (claim < buffer->claim)
        budget_release(account, kind, buffer->claim - claim);
    buffer->claim = claim;
}

bool buffer_grow(struct buffer *buffer, size_t capacity)
{
    INVARIANT(capacity <= buffer->claim);
    if (capacity <= buffer->capacity)
        return true;
    INVARIANT(buffer->start <= buffer->end && buffer->end <= buffer->capacity);

    char *data = memory_realloc(buffer->data, capacity);

    if (!data)
        return false;
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

bool buffer_keep(struct buffer *buffer, struct account *account, enum claim_kind kind,
                 struct slice bytes, size_t overhead)
{
    char *copy = bytes.len ? memory_alloc(bytes.len) : NULL;
    size_t len = copy ? bytes.len : 0;

    if (copy)
        memcpy(copy, bytes.data, len);
    memory_free(buffer->data);
    *buffer = (struct buffer){.data = copy, .end = len, .capacity = len, .claim = buffer->claim};
    buffer_set_claim(buffer, account, kind, len + overhead);
    return len == bytes.len;
}

void buffer_compact(struct buffer *buffer)
{
    if (!buffer->start)
        return;
    memmove(buffer->data, buffer->data + buffer->start, buffer_len(buffer));
    buffer->end -= buffer->start;
    buffer->start = 0;
}

void buffer_slide(struct buffer *buffer)
{
    if (buffer->start >= buffer_len(buffer) / 8)
        buffer_compact(buffer);
}

void buffer_free(struct buffer *buffer, struct account *account, enum claim_kind kind)
{
    if (buffer->claim)
        buffer_keep(buffer, account, kind, (struct slice){0}, 0);
}
