/* OpenSSL takes much memory for anyone who connects, before the server knows who that is. So until
 * a client has finished its handshake and given the password, it holds a surety for that memory in
 * the clients' budget. Strangers then wait for each other, and cannot evict the keys. */
#pragma once

#include "server/clients/buffer.h"

/* Starts as zeros, which is none. */
struct surety {
    uint32_t bytes;
};

/* For a connection that has yet to send anything. Always granted. */
void surety_post(struct surety *surety, const struct account *account);
/* Raises it to what a handshake takes. Returns 0, or the bytes that the budget cannot grant now. */
size_t surety_raise(struct surety *surety, const struct account *account);
void surety_release(struct surety *surety, const struct account *account);
