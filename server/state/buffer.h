/* A growable byte buffer whose memory is claimed from a client's account. A zeroed buffer is empty
 * and holds no memory. At all times
 *
 *     start <= end <= capacity <= claim
 *
 * A buffer must always be passed with the same account and kind, by the client's own worker.
 * Allocating may evict keys. */
#pragma once

#include "protocol/slice.h"
#include "server/state/budget.h"

struct buffer {
    char *data;
    size_t start, end; /* the bytes that are in use */
    size_t capacity;
    size_t claim; /* bytes granted by the budget, which may exceed the capacity */
};

static inline size_t buffer_len(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

static inline struct slice buffer_bytes(const struct buffer *buffer)
{
    return (struct slice){buffer->data + buffer->start, buffer_len(buffer)};
}

/* Raises the claim to `preferred` if the budget allows, or else to `needed`. Does nothing if the
 * claim covers `needed` already. On failure the claim is unchanged. Allocates nothing. */
enum claim_result buffer_claim(struct buffer *buffer, struct account *account, enum claim_kind kind,
                               size_t needed, size_t preferred);
/* Lowers the claim, or raises it with budget_force(). */
void buffer_set_claim(struct buffer *buffer, struct account *account, enum claim_kind kind,
                      size_t claim);
/* Raises the capacity, which the claim must cover. The data may move. Returns false, with the
 * buffer unchanged, if there is no memory. */
bool buffer_grow(struct buffer *buffer, size_t capacity);
/* Replaces the contents by a copy of `bytes`, which may lie in the buffer, and sets the claim to
 * their length plus `overhead`. False if there is no memory; the buffer is then empty. */
bool buffer_keep(struct buffer *buffer, struct account *account, enum claim_kind kind,
                 struct slice bytes, size_t overhead);

/* Moves the bytes to the front. */
void buffer_compact(struct buffer *buffer);
/* Like buffer_compact(), but only if the gap at the front is large enough to be worth the copy. */
void buffer_slide(struct buffer *buffer);
/* Frees the memory and releases the claim. The buffer can be used again. */
void buffer_free(struct buffer *buffer, struct account *account, enum claim_kind kind);
