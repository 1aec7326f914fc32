/* TLS through OpenSSL. The library is loaded only if a TLS port is set: its code is over 5 MiB, and
 * would count against maxmemory. What it allocates comes from the store's heap. */
#pragma once

#include <sys/types.h>

#include "server/config/config.h"
#include "server/system/log.h"

struct tls_context; /* a certificate and its settings */
struct tls;         /* one connection's state */

/* Call it before the program's memory is measured. */
bool tls_load_library(struct error_text *err);

/* Connections keep the context that they began with, so it may be closed at any time. */
struct tls_context *tls_context_open(const struct config *config, struct error_text *err);
/* These take NULL. Each reference needs its own close. */
struct tls_context *tls_context_retain(struct tls_context *context);
void tls_context_close(struct tls_context *context);

/* The handshake happens within the first reads. */
struct tls *tls_open(struct tls_context *context, int fd);
/* Takes NULL. `politely` tells the peer, without waiting. */
void tls_close(struct tls *tls, bool notify_peer);

/* Like recv() and send(), but they return a negative errno. What a send has not taken must be
 * offered again, though it may have moved and grown. After a failure of any kind, the input is at
 * its end and a send gives -EPIPE. */
ssize_t tls_receive(struct tls *tls, char *to, size_t len);
ssize_t tls_send(struct tls *tls, const char *from, size_t len);

bool tls_is_established(const struct tls *tls);

/* Decrypted bytes that a read would find. */
size_t tls_unread_bytes(const struct tls *tls);
/* True if OpenSSL keeps a buffer for those, or for a record that has come only in part. */
bool tls_holds_input(const struct tls *tls);

/* Reasons to read although the socket is not readable. */
bool tls_has_unread(const struct tls *tls);
bool tls_waits_to_write(const struct tls *tls);
