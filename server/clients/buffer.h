/* A client's own bytes, paid for from the budget. An empty buffer holds no memory. */
#pragma once

#include "server/clients/budget.h"

struct buffer {
    char *data;
    size_t start, end; /* the bytes that are in use */
    size_t capacity;
    size_t claim; /* what the budget has granted, which may be ahead of the capacity */
};

/* Who pays. */
struct account {
    struct budget *budget;
    struct client *client;
    msec_t now;
};

static inline size_t buffer_len(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

static inline struct slice buffer_bytes(const struct buffer *buffer)
{
    return (struct slice){buffer->data + buffer->start, buffer_len(buffer)};
}

static inline bool holds_much_besides(const struct client *client, const struct buffer *buffer)
{
    return RELAXED_LOAD(client->held) - buffer->claim >= LARGE_HOLDING;
}

/* Raises the claim to `ample` or else to `least`. That may overdraw the budget if it `frees_much`:
 * if it lets the client be done with a large request. */
enum claim_result buffer_claim_more(struct buffer *buffer, size_t least, size_t ample,
                                    bool frees_much, const struct account *account);
/* Raises it whatever the budget says. */
void buffer_seize(struct buffer *buffer, size_t bytes, const struct account *account);
/* Raises the capacity, within the claim. False if there is no memory. */
bool buffer_grow(struct buffer *buffer, size_t capacity);
/* Fills an empty buffer, whatever the budget says. False if there is no memory. */
bool buffer_keep(struct buffer *buffer, struct slice bytes, const struct account *account);

/* Drops bytes from the front. The memory goes with the last of them. */
void buffer_consume(struct buffer *buffer, size_t len, const struct account *account);
/* Moves the bytes to the front, if the gap there is worth the copy. */
void buffer_slide(struct buffer *buffer);
void buffer_free(struct buffer *buffer, const struct account *account);
