#include "server/clients/buffer.h"

#include "server/base/memory.h"
#include "store/invariant.h"

static enum claim_result claim(struct buffer *buffer, size_t bytes, const struct account *account)
{
    if (bytes <= buffer->claim)
        return CLAIM_GRANTED;

    enum claim_result result =
        budget_claim(account->budget, account->client, bytes - buffer->claim, account->now);

    if (result == CLAIM_GRANTED)
        buffer->claim = bytes;
    return result;
}

enum claim_result buffer_claim_more(struct buffer *buffer, size_t least, size_t ample,
                                    bool frees_much, const struct account *account)
{
    if (least <= buffer->claim || claim(buffer, ample, account) == CLAIM_GRANTED)
        return CLAIM_GRANTED;

    enum claim_result result = claim(buffer, least, account);

    if (result != CLAIM_GRANTED && frees_much && least <= budget_largest_claim(account->budget))
        result =
            budget_overdraw(account->budget, account->client, least - buffer->claim, account->now);
    if (result == CLAIM_GRANTED)
        buffer->claim = least;
    return result;
}

void buffer_seize(struct buffer *buffer, size_t bytes, const struct account *account)
{
    budget_seize(account->budget, account->client, bytes - buffer->claim, account->now);
    buffer->claim = bytes;
}

bool buffer_grow(struct buffer *buffer, size_t capacity)
{
    INVARIANT(capacity <= buffer->claim);
    if (capacity <= buffer->capacity)
        return true;

    char *data = memory_realloc(buffer->data, capacity);

    if (!data)
        return false;
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

bool buffer_keep(struct buffer *buffer, struct slice bytes, const struct account *account)
{
    INVARIANT(!buffer->claim);
    buffer_seize(buffer, bytes.len, account);
    if (!buffer_grow(buffer, bytes.len)) {
        client_starve(account->client);
        return false;
    }
    memcpy(buffer->data, bytes.data, bytes.len);
    buffer->end = bytes.len;
    return true;
}

void buffer_consume(struct buffer *buffer, size_t len, const struct account *account)
{
    buffer->start += len;
    if (buffer->start == buffer->end)
        buffer_free(buffer, account);
}

void buffer_slide(struct buffer *buffer)
{
    if (buffer->start && buffer->start >= buffer_len(buffer) / 8) {
        memmove(buffer->data, buffer->data + buffer->start, buffer_len(buffer));
        buffer->end -= buffer->start;
        buffer->start = 0;
    }
}

void buffer_free(struct buffer *buffer, const struct account *account)
{
    if (!buffer->claim)
        return;
    memory_free(buffer->data);
    budget_release(account->budget, account->client, buffer->claim);
    *buffer = (struct buffer){0};
}
