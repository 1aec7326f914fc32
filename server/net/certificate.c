#include "server/net/certificate.h"

struct tls_context *certificate_get(struct server *server)
{
    pthread_mutex_lock(&server->mutex);

    struct tls_context *context = tls_context_retain(server->tls);

    pthread_mutex_unlock(&server->mutex);
    return context;
}

void certificate_set(struct server *server, struct tls_context *context)
{
    pthread_mutex_lock(&server->mutex);

    struct tls_context *old = server->tls;

    server->tls = context;
    pthread_mutex_unlock(&server->mutex);
    tls_context_close(old);
}
