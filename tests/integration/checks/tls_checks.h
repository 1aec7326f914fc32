/* Helpers for the tests of TLS: a server with newly generated certificates. */
#pragma once

#include "tests/integration/support/harness.h"

#define NEW_KEY "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"

struct tls_server {
    const char *folder;
    int port;
    struct server *server;
};

/* Certificates are self-signed, so each is its own authority. */
static inline void make_certificate(const struct tls_server *tls, const char *name)
{
    assert_int_equal(run_shell("cd %s && " NEW_KEY " -subj /CN=%s -keyout %s.key -out %s.crt",
                               tls->folder, name, name, name)
                         .status,
                     0);
}

/* The server has server.crt, and trusts client.crt. */
static inline struct tls_server tls_server_start(const char *flags)
{
    const char *folder = temporary_folder();
    struct tls_server tls = {.folder = folder, .port = server_spare_port()};

    make_certificate(&tls, "server");
    make_certificate(&tls, "client");
    tls.server = server_start("--maxmemory 32mb --tls-port %d --tls-cert-file %s/server.crt "
                              "--tls-key-file %s/server.key --tls-ca-cert-file %s/client.crt %s",
                              tls.port, folder, folder, folder, flags);
    return tls;
}

/* In `script`, $tls stands for the flags that reach the TLS port. */
static inline struct outcome run_with_tls(const struct tls_server *tls, const char *script)
{
    return run_shell("cd %s && tls='-p %d --tls --cacert server.crt' && %s", tls->folder, tls->port,
                     script);
}
