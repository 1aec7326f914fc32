/* The budget (maxmemory-clients): how much of the limit clients' buffers may borrow from the keys.
 *
 * Most claims can wait, because the request is still in the socket or can be run again. They stop
 * short of the whole budget, to leave room for those that cannot: bytes that are already read or
 * written, and must be kept somewhere now. */
#pragma once

#include "server/core/client.h"

struct budget {
    _Atomic size_t limit, used;
    struct clients *clients;
};

enum claim_result {
    CLAIM_GRANTED,
    CLAIM_MUST_WAIT, /* others hold what it needs */
    CLAIM_TOO_LARGE, /* this client would pass the budget by itself */
};

/* Why a buffer could not grow by `bytes`. If the claim was granted, memory itself ran out. */
struct shortage {
    enum claim_result claim;
    size_t bytes;
};

/* What budget_claim() would answer. */
enum claim_result budget_ask(const struct budget *budget, const struct client *client,
                             size_t bytes);
enum claim_result budget_claim(struct budget *budget, struct client *client, size_t bytes,
                               msec_t now);
/* Always granted. If that overdraws the budget the largest holders are doomed, which may include
 * this client. */
void budget_seize(struct budget *budget, struct client *client, size_t bytes, msec_t now);
void budget_release(struct budget *budget, struct client *client, size_t bytes);

/* Dooms the largest holders until the rest are within the limit. */
void budget_enforce(struct budget *budget);

/* Dooms the largest holders until the client's claim would be granted. It spares those that began
 * to hold after `since`: they are likely to let go by themselves. */
void budget_clear_way(struct budget *budget, struct client *client, size_t bytes, msec_t since);
