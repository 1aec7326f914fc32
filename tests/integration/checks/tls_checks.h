/* What the tests of TLS share: a server with fresh certificates. */
#pragma once

#include <stdlib.h>

#include "tests/integration/support/harness.h"

#define NEW_KEY "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"

struct site {
    char folder[32];
    int port;
    struct server *server;
};

/* Certificates are self-signed, so each is its own authority. */
static inline void make_certificate(const struct site *site, const char *name)
{
    assert_int_equal(run_shell("cd %s && " NEW_KEY " -subj /CN=%s -keyout %s.key -out %s.crt",
                               site->folder, name, name, name)
                         .status,
                     0);
}

static inline struct site site_start(const char *flags)
{
    struct site site = {.folder = "/tmp/plrud-test-XXXXXX", .port = server_spare_port()};
    const char *folder = mkdtemp(site.folder);

    assert_non_null(folder);
    make_certificate(&site, "server");
    make_certificate(&site, "client");
    make_certificate(&site, "stranger");
    site.server = server_start("--maxmemory 32mb --tls-port %d --tls-cert-file %s/server.crt "
                               "--tls-key-file %s/server.key --tls-ca-cert-file %s/client.crt %s",
                               site.port, folder, folder, folder, flags);
    return site;
}

static inline void site_remove(const struct site *site)
{
    assert_int_equal(run_shell("rm -r %s", site->folder).status, 0);
}

/* In `script`, $tls stands for the flags that reach the TLS port. */
static inline struct outcome run_at(const struct site *site, const char *script)
{
    return run_shell("cd %s && tls='-p %d --tls --cacert server.crt' && %s", site->folder,
                     site->port, script);
}
