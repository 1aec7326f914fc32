/* Bytes that a client holds, paid for from its account. An empty buffer holds no memory. A buffer
 * must always be passed with the same account and kind. */
#pragma once

#include "protocol/slice.h"
#include "server/state/budget.h"

struct buffer {
    char *data;
    size_t start, end; /* the bytes that are in use */
    size_t capacity;
    size_t claim; /* what the budget has granted, which may be ahead of the capacity */
};

static inline size_t buffer_len(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

static inline struct slice buffer_bytes(const struct buffer *buffer)
{
    return (struct slice){buffer->data + buffer->start, buffer_len(buffer)};
}

/* Raises the claim to `ample` or else to `needed`. After a failure it is as it was. */
enum claim_result buffer_claim(struct buffer *buffer, struct account *account, enum claim_kind kind,
                               size_t needed, size_t preferred);
/* Lowers the claim, or raises it with budget_force(). */
void buffer_set_claim(struct buffer *buffer, struct account *account, enum claim_kind kind,
                      size_t claim);
/* Raises the capacity, within the claim. False if there is no memory. */
bool buffer_grow(struct buffer *buffer, size_t capacity);
/* Replaces the contents by a copy of `bytes`, which may lie in the buffer, and sets the claim to
 * their length plus `overhead`. False if there is no memory; the buffer is then empty. */
bool buffer_keep(struct buffer *buffer, struct account *account, enum claim_kind kind,
                 struct slice bytes, size_t overhead);

/* Moves the bytes to the front. */
void buffer_compact(struct buffer *buffer);
/* The same, but only if the gap there is worth the copy. */
void buffer_slide(struct buffer *buffer);
void buffer_free(struct buffer *buffer, struct account *account, enum claim_kind kind);
