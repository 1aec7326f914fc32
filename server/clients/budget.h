/* The budget (maxmemory-clients): how much of the limit clients' buffers may borrow from the keys.
 *
 * Most claims can wait, because the request is still in the socket or can be run again. They stop
 * short of the whole budget, to leave room for those that cannot: bytes that are already read or
 * written, and must be kept somewhere now.
 *
 * A large request may need a second large buffer before it can let go of the first, as GETSET does.
 * If such requests held the whole budget, none could finish. So one at a time may overdraw it, by
 * up to a half. */
#pragma once

#include "server/clients/client.h"

/* A client that holds less than this is in no one's way. */
#define LARGE_HOLDING ((size_t)64 << 10)

struct budget {
    _Atomic size_t limit, used;
    _Atomic(const struct client *) debtor; /* who has the overdraft */
    _Atomic unsigned turnover;             /* counts large releases */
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

/* The most that one buffer can ever be granted. */
size_t budget_largest_claim(const struct budget *budget);

/* What budget_claim() would answer. */
enum claim_result budget_ask(const struct budget *budget, const struct client *client,
                             size_t bytes);
enum claim_result budget_claim(struct budget *budget, struct client *client, size_t bytes,
                               msec_t now);
/* For a claim that was refused, and that would let the client finish a large request. */
enum claim_result budget_overdraw(struct budget *budget, struct client *client, size_t bytes,
                                  msec_t now);
/* Always granted. If that passes the budget the largest holders are doomed, which may include this
 * client. */
void budget_seize(struct budget *budget, struct client *client, size_t bytes, msec_t now);
void budget_release(struct budget *budget, struct client *client, size_t bytes);

/* Dooms the largest holders until the rest are within the limit. */
void budget_enforce(struct budget *budget);

/* Dooms the largest holders until the client's claim would be granted. It spares those that have
 * begun to hold, or moved bytes, after `since`: they are likely to let go by themselves. */
void budget_clear_way(struct budget *budget, struct client *client, size_t bytes, msec_t since);
