/* A TLS client gets its replies, an error or a closed connection, and the next client is served. */
#include <errno.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/integration/checks/tls_checks.h"
#include "tests/integration/faults/failures.h"
#include "tests/integration/faults/notation.h"

enum { VALUE_BYTES = 100000 };
/* OpenSSL keeps a buffer for each place in its queue of errors that has been used. */
enum { ERROR_BUFFERS = 16 };

struct tls_target {
    struct faulty_server faulty;
    struct tls_server tls;
    SSL_CTX *context;
};

/* The server asks for a certificate, so that checking one can fail too. */
static struct tls_target start(int version)
{
    const char *folder = temporary_folder();
    struct tls_target target = {.tls = {folder, .port = server_spare_port()},
                                .context = SSL_CTX_new(TLS_client_method())};
    char flags[256], certificate[64], key[64];

    make_certificate(&target.tls, "both");
    snprintf(certificate, sizeof(certificate), "%s/both.crt", folder);
    snprintf(key, sizeof(key), "%s/both.key", folder);
    snprintf(flags, sizeof(flags),
             "--tls-port %d --tls-cert-file %s --tls-key-file %s --tls-ca-cert-file %s",
             target.tls.port, certificate, key, certificate);
    target.faulty = faulty_server_start(flags);
    assert_true(SSL_CTX_set_max_proto_version(target.context, version));
    assert_true(SSL_CTX_use_certificate_file(target.context, certificate, SSL_FILETYPE_PEM));
    assert_true(SSL_CTX_use_PrivateKey_file(target.context, key, SSL_FILETYPE_PEM));
    return target;
}

/* The handshake takes place with the first write. */
static SSL *dial(const struct tls_target *target)
{
    SSL *ssl = SSL_new(target->context);

    SSL_set_fd(ssl, server_dial(&(struct server){.port = target->tls.port}));
    SSL_set_connect_state(ssl);
    return ssl;
}

/* Sends requests that end with QUIT, and returns all that the server sends before it closes the
 * connection. Valid until the next call. */
static const char *converse(SSL *ssl, const char *requests)
{
    static char response[2 * VALUE_BYTES];
    int fd = SSL_get_fd(ssl);
    size_t len = 0;
    char ignored[KIB];

    SSL_write(ssl, requests, (int)strlen(requests));
    for (size_t got; SSL_read_ex(ssl, response + len, sizeof(response) - 1 - len, &got);)
        len += got;
    response[len] = '\0';
    shutdown(fd, SHUT_WR);

    ssize_t got;

    while ((got = read(fd, ignored, sizeof(ignored))) > 0)
        continue;
    assert_false(got < 0 && errno == EAGAIN);
    SSL_free(ssl);
    close(fd);
    return response;
}

static void assert_serves(const struct tls_target *target)
{
    assert_string_equal(converse(dial(target), "QUIT\r\n"), "+OK\r\n");
}

static void try_handshakes_of(int version)
{
    struct tls_target target = start(version);

    assert_serves(&target);

    long blocks = faulty_server_reset(&target.faulty), fired = failures_fired();

    for (struct failure failure = {.skipped = failure_sampling(251)}; failure_next(&failure);) {
        failure_arm(&failure);

        const char *response = converse(dial(&target), "QUIT\r\n");

        failure_disarm(&failure);
        if (*response || !failure.has_fired)
            assert_string_equal(response, "+OK\r\n");
    }
    assert_serves(&target);
    assert_in_range(faulty_server_reset(&target.faulty), blocks, blocks + ERROR_BUFFERS);
    assert_failures_fired_since(fired);
    SSL_CTX_free(target.context);
}

TEST(tls_handshakes)
{
    try_handshakes_of(TLS1_2_VERSION);
    try_handshakes_of(TLS1_3_VERSION);
}

static const char *converse_after_handshake(const struct tls_target *target, const char *requests,
                                            struct failure *failure)
{
    SSL *ssl = dial(target);
    char pong[sizeof("+PONG\r\n")];

    assert_true(SSL_write(ssl, "PING\r\n", 6) > 0);
    assert_int_equal(SSL_read(ssl, pong, sizeof(pong)), sizeof(pong) - 1);
    failure_arm(failure);

    const char *response = converse(ssl, requests);

    failure_disarm(failure);
    return response;
}

TEST(tls_reads_and_writes)
{
    static char requests[2 * VALUE_BYTES];
    struct tls_target target = start(TLS1_3_VERSION);
    struct buffer set = encode("SET k @100000", 0);
    const char *value = set.data + set.size - VALUE_BYTES - 2;

    snprintf(requests, sizeof(requests), "%sGET k\r\nQUIT\r\n", set.data);

    char *expected = strdup(converse_after_handshake(&target, requests, &(struct failure){0}));
    long blocks = faulty_server_reset(&target.faulty), fired = failures_fired();

    assert_contains(expected, value);
    FOR_EACH_FAILURE (failure) {
        const char *response = converse_after_handshake(&target, requests, &failure);
        const char *refusal = strstr(response, "-OOM");
        size_t len = refusal ? (size_t)(refusal - response) : strlen(response);

        assert_memory_equal(response, expected, len);
        assert_true(failure.has_fired || len == strlen(expected));
        if (ask(target.faulty.inspector, "GET k")->type != REDIS_REPLY_NIL)
            assert_bulk(target.faulty.inspector->reply, value, VALUE_BYTES);
        else
            assert_int_equal(len, 0);
        assert_int_equal(faulty_server_reset(&target.faulty), blocks);
    }
    assert_failures_fired_since(fired);
    free(expected);
    free(set.data);
    SSL_CTX_free(target.context);
}
