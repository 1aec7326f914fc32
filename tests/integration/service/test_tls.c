/* TLS, through redis-cli, redis-benchmark and OpenSSL. */
#include <openssl/ssl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/integration/checks/hangup_checks.h"
#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/checks/tls_checks.h"

#define PING_AS(name) "redis-cli $tls --cert " name ".crt --key " name ".key ping"

TEST(a_client_certificate_is_required_by_default)
{
    struct tls_server tls = tls_server_start("");

    assert_string_equal(run_with_tls(&tls, PING_AS("client")).output, "PONG\n");
    make_certificate(&tls, "untrusted");
    assert_int_not_equal(run_with_tls(&tls, PING_AS("untrusted")).status, 0);
    assert_int_not_equal(run_with_tls(&tls, "redis-cli $tls ping").status, 0);
    assert_int_not_equal(run_shell("redis-cli -p %d ping", tls.port).status, 0);
    assert_string_equal(run_with_tls(&tls, PING_AS("client")).output, "PONG\n");
}

TEST(an_optional_certificate_must_still_be_good)
{
    struct tls_server tls = tls_server_start("--tls-auth-clients optional --tls-protocols TLSv1.3");

    assert_string_equal(run_with_tls(&tls, "redis-cli $tls ping").output, "PONG\n");
    make_certificate(&tls, "untrusted");
    assert_int_not_equal(run_with_tls(&tls, PING_AS("untrusted")).status, 0);
    assert_int_not_equal(
        run_shell("openssl s_client -tls1_2 -connect 127.0.0.1:%d </dev/null", tls.port).status, 0);
}

TEST(large_values_and_pipelines_stay_whole_and_within_the_bound)
{
    struct tls_server tls = tls_server_start("--tls-auth-clients no");
    char path[64];

    snprintf(path, sizeof(path), "%s/value", tls.folder);

    FILE *value = fopen(path, "we");

    assert_int_equal(fwrite(filler(), 3000000, 1, value), 1);
    fclose(value);
    write_keys(tls.server, keys_filling(32 * MIB, 4000, 0));
    assert_int_equal(run_with_tls(&tls,
                                  "redis-cli $tls -x set big <value && "
                                  "redis-cli $tls --raw get big | head -c 3000000 | cmp - value")
                         .status,
                     0);
    assert_contains(
        run_with_tls(&tls, "seq -f 'GETRANGE big 0 %g' 5000 | redis-cli $tls --pipe").output,
        "errors: 0, replies: 5000");
    assert_int_equal(
        run_with_tls(&tls,
                     "redis-benchmark $tls -q -t set,get -c 100 -P 4 -d 4000 -r 100000 -n 12000")
            .status,
        0);
    assert_true(info_number(client_connect(tls.server), "evicted_keys") > 0);
    assert_peak_within(tls.server, 32 * MIB);
}

/* Sends the requests over TLS, then `trailer` as raw bytes, and resets the connection. */
static void send_and_reset(const struct tls_server *tls, const char *requests, const char *trailer)
{
    int fd = server_dial(&(struct server){.port = tls->port});
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *ssl = SSL_new(context);

    SSL_set_fd(ssl, fd);
    assert_int_equal(SSL_connect(ssl), 1);
    server_freeze(tls->server);
    assert_int_equal(SSL_write(ssl, requests, (int)strlen(requests)), strlen(requests));
    assert_int_equal(write(fd, trailer, strlen(trailer)), strlen(trailer));
    prepare_reset(fd);
    close(fd);
    server_thaw(tls->server);
    SSL_free(ssl);
    SSL_CTX_free(context);
}

TEST(requests_that_came_before_a_reset_or_a_bad_record_still_run)
{
    static const char *const flags[] = {"--tls-auth-clients no --tls-protocols TLSv1.2",
                                        "--tls-auth-clients no --tls-protocols TLSv1.3"};
    static const char *const trailers[] = {"", "\27\3\3\1\1half a record", "no record at all"};

    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        struct tls_server tls = tls_server_start(flags[i]);
        struct client *client = client_connect(tls.server);

        for (size_t j = 0; j < COUNT_OF(trailers); j++) {
            send_and_reset(&tls, increments(1), trailers[j]);
            expect_increments(client, 1);
            send_and_reset(&tls, increments(MAX_INCREMENTS), trailers[j]);
            expect_increments(client, MAX_INCREMENTS);
        }
    }
}

TEST(sighup_takes_a_new_certificate_unless_it_is_bad)
{
    struct tls_server tls = tls_server_start("--tls-auth-clients no");

    make_certificate(&tls, "server");
    assert_int_not_equal(run_with_tls(&tls, "redis-cli $tls ping").status, 0);
    kill(tls.server->process.pid, SIGHUP);
    wait_until(strstr(server_log(tls.server), "reloaded the TLS certificate"));
    assert_string_equal(run_with_tls(&tls, "redis-cli $tls ping").output, "PONG\n");

    assert_int_equal(run_with_tls(&tls, "cp client.key server.key").status, 0);
    kill(tls.server->process.pid, SIGHUP);
    wait_until(strstr(server_log(tls.server), "keeping the old TLS certificate: tls-key-file"));
    assert_string_equal(run_with_tls(&tls, "redis-cli $tls ping").output, "PONG\n");
}

TEST(config_set_takes_a_new_certificate_unless_it_is_bad)
{
    struct tls_server tls = tls_server_start("");
    struct client *client = client_connect(tls.server);
    const char *folder = tls.folder;

    make_certificate(&tls, "server");
    assert_int_not_equal(run_with_tls(&tls, PING_AS("client")).status, 0);
    assert_reply(ask(client, "CONFIG SET tls-cert-file %s/server.crt", folder), "+OK");
    assert_string_equal(run_with_tls(&tls, PING_AS("client")).output, "PONG\n");

    make_certificate(&tls, "renewed");
    assert_error(ask(client, "CONFIG SET timeout 9 tls-cert-file %s/renewed.crt", folder),
                 "tls-key-file");
    run_with_tls(&tls, "mkfifo pipe");
    assert_error(ask(client, "CONFIG SET tls-key-file %s/pipe", folder), "not a regular file");
    expect(client, "CONFIG GET timeout", "[timeout, 0]");
    assert_contains(ask(client, "CONFIG GET tls-cert-file")->element[1]->str, "server.crt");
    assert_string_equal(run_with_tls(&tls, PING_AS("client")).output, "PONG\n");

    assert_reply(ask(client,
                     "CONFIG SET tls-cert-file %s/renewed.crt tls-key-file %s/renewed.key "
                     "tls-ca-cert-file %s/renewed.crt",
                     folder, folder, folder),
                 "+OK");
    run_with_tls(&tls, "cp renewed.crt server.crt");
    kill(tls.server->process.pid, SIGHUP); /* must not go back to the names on the command line */
    wait_until(count_occurrences(server_log(tls.server), "reloaded the TLS certificate") == 3);
    assert_string_equal(run_with_tls(&tls, PING_AS("renewed")).output, "PONG\n");
    assert_int_not_equal(run_with_tls(&tls, PING_AS("client")).status, 0);
}

TEST(a_missing_certificate_stops_the_start_and_fails_the_check)
{
    static const char *const modes[] = {"", "--check-config"};

    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        struct outcome start =
            run_shell("%s --port 0 --tls-port %d --tls-auth-clients no "
                      "--tls-cert-file /nonexistent --tls-key-file /nonexistent %s",
                      server_binary(), server_spare_port(), modes[i]);

        assert_int_equal(start.status, 1);
        assert_contains(start.output, "tls-cert-file '/nonexistent': No such file");
    }
}

#define DHE_CIPHER "DHE-RSA-AES128-GCM-SHA256"

TEST(dhe_ciphers_work)
{
    /* Some systems build OpenSSL without DHE ciphers. */
    if (run_shell("openssl ciphers " DHE_CIPHER).status)
        skip();

    struct tls_server tls =
        tls_server_start("--tls-auth-clients no --tls-protocols TLSv1.2 --tls-ciphers ECDHE:DHE");

    run_with_tls(&tls, "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=server "
                       "-keyout server.key -out server.crt");
    kill(tls.server->process.pid, SIGHUP);
    wait_until(strstr(server_log(tls.server), "reloaded the TLS certificate"));
    assert_string_equal(
        run_with_tls(&tls, "redis-cli $tls --tls-ciphers " DHE_CIPHER " ping").output, "PONG\n");
}

TEST(settings_that_allow_no_handshake_are_refused)
{
    static const struct {
        const char *flags, *error;
    } cases[] = {
        {"--tls-protocols TLSv1", "'TLSv1' is not supported"},
        {"--tls-protocols 'TLSv1.1 TLSv1.2'", "'TLSv1.1' is not supported"},
        {"--tls-protocols TLSv1.2 --tls-ciphers aRSA", "no shared cipher"},
        {"--tls-protocols TLSv1.2 --tls-ciphers PSK", "no handshake is possible"},
    };
    struct tls_server tls = tls_server_start("");

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct outcome check =
            run_shell("%s --check-config --tls-port %d --tls-auth-clients no "
                      "--tls-cert-file %s/server.crt --tls-key-file %s/server.key %s",
                      server_binary(), tls.port, tls.folder, tls.folder, cases[i].flags);

        assert_int_equal(check.status, 1);
        assert_contains(check.output, cases[i].error);
    }
}

TEST(openssl_is_not_loaded_without_a_tls_port)
{
    struct server *server = server_start("--maxmemory 16mb");
    const char *maps = run_shell("cat /proc/%d/maps", server->process.pid).output;

    assert_contains(maps, "libc.so");
    assert_null(strstr(maps, "libcrypto"));
}

TEST(unfinished_handshakes_cannot_empty_the_cache)
{
    struct tls_server tls = tls_server_start("");
    struct client *client = client_connect(tls.server);
    struct keys data = keys_filling(8 * MIB, 1000, 0);

    write_keys(tls.server, data);
    for (int i = 0; i < 400; i++)
        wire_say(wire_connect(&(struct server){.port = tls.port}), "\x16");
    assert_string_equal(run_with_tls(&tls, PING_AS("client")).output, "PONG\n");
    assert_int_equal(read_keys(client, data), data.count);
    assert_true(info_number(client, "evicted_clients") > 0);
    wire_close_all();
    wait_until(info_number(client, "mem_clients_normal") == 0);
}

/* Opens sessions with the certificate client.crt, and compares their charge with their memory. */
static void check_session_charge(const struct tls_server *tls)
{
    struct client *client = client_connect(tls->server);
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *sessions[100];
    char path[64];

    snprintf(path, sizeof(path), "%s/client.crt", tls->folder);
    assert_int_equal(SSL_CTX_use_certificate_file(context, path, SSL_FILETYPE_PEM), 1);
    snprintf(path, sizeof(path), "%s/client.key", tls->folder);
    assert_int_equal(SSL_CTX_use_PrivateKey_file(context, path, SSL_FILETYPE_PEM), 1);

    /* The first handshake also brings OpenSSL's code into memory, which is not the clients'. */
    assert_string_equal(run_with_tls(tls, PING_AS("client")).output, "PONG\n");

    long long before = resident(tls->server), heap = info_number(client, "mem_heap");

    for (size_t i = 0; i < COUNT_OF(sessions); i++) {
        sessions[i] = SSL_new(context);
        SSL_set_fd(sessions[i], wire_connect(&(struct server){.port = tls->port})->fd);
        assert_int_equal(SSL_connect(sessions[i]), 1);
        assert_int_equal(SSL_write(sessions[i], "PING\r\n", 6), 6);
        assert_int_equal(SSL_read(sessions[i], (char[8]){0}, 8), strlen("+PONG\r\n"));
    }

    long long charge = info_number(client, "mem_clients_normal");

    heap = info_number(client, "mem_heap") - heap;
    assert_in_range(charge, heap - 400 * KIB, heap + 400 * KIB);
    assert_peak_within(tls->server, before + charge + 600 * KIB);
    for (size_t i = 0; i < COUNT_OF(sessions); i++)
        SSL_free(sessions[i]);
    SSL_CTX_free(context);
    wire_close_all();
    wait_until(info_number(client, "mem_clients_normal") == 0);
}

/* Huge pages would round the growth up to 2 MiB. */
TEST(sessions_are_charged_what_openssl_allocates)
{
    struct tls_server tls = tls_server_start("--tls-auth-clients no --huge-pages no");

    check_session_charge(&tls);

    /* OpenSSL keeps each client's certificate, so one with many names needs far more. */
    tls = tls_server_start("--huge-pages no");
    run_with_tls(&tls, NEW_KEY " -subj /CN=client -keyout client.key -out client.crt -addext "
                               "subjectAltName=$(seq -s , -f DNS:host%g.example 150)");
    assert_reply(
        ask(client_connect(tls.server), "CONFIG SET tls-ca-cert-file %s/client.crt", tls.folder),
        "+OK");
    check_session_charge(&tls);
}

/* Later connections use all the budget for handshakes before the first sends its ClientHello. */
TEST(an_older_handshake_is_admitted_without_closing_newer_ones)
{
    struct tls_server tls = tls_server_start("--tls-auth-clients no --threads 1");
    struct client *client = client_connect(tls.server);
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *first = SSL_new(context);

    SSL_set_fd(first, wire_connect(&(struct server){.port = tls.port})->fd);
    for (int i = 0; i < 100; i++)
        wire_say(wire_connect(&(struct server){.port = tls.port}), "\x16");
    wait_until(info_number(client, "mem_clients_normal") > 2 * MIB - 96 * KIB);
    assert_int_equal(SSL_connect(first), 1);
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    SSL_free(first);
    SSL_CTX_free(context);
}

/* Returns the answer, which is valid until the next call. */
static const char *ping(SSL *session)
{
    static char answer[128];

    memset(answer, 0, sizeof answer);
    assert_int_equal(SSL_write(session, "PING\r\n", 6), 6);
    assert_true(SSL_read(session, answer, sizeof answer - 1) > 0);
    return answer;
}

/* The sessions outgrow maxmemory-clients, and would not fit if they kept a buffer while idle. */
TEST(idle_connections_are_kept_and_new_ones_are_refused_at_the_limit)
{
    struct tls_server tls = tls_server_start("--tls-auth-clients no");
    struct client *client = client_connect(tls.server);
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *sessions[1500];
    const char *answer = "+";
    int count = 0;

    if (connections_possible(COUNT_OF(sessions)) < (int)COUNT_OF(sessions))
        skip();
    for (; *answer == '+' && count < (int)COUNT_OF(sessions); count++) {
        sessions[count] = SSL_new(context);
        SSL_set_fd(sessions[count], wire_connect(&(struct server){.port = tls.port})->fd);
        assert_int_equal(SSL_connect(sessions[count]), 1);
        answer = ping(sessions[count]);
    }
    assert_contains(answer, "-ERR max number of clients reached (no memory for more TLS");
    assert_true(count > 500);
    assert_int_equal(info_number(client, "rejected_connections"), 1);
    assert_error(ask(client, "CONFIG SET maxmemory 24mb"), "TLS connections hold");
    write_keys(tls.server, keys_filling(32 * MIB, 4000, 0));
    for (int i = 0; i < count - 1; i++)
        assert_string_equal(ping(sessions[i]), "+PONG\r\n");
    assert_peak_within(tls.server, 32 * MIB);
    while (count)
        SSL_free(sessions[--count]);
    SSL_CTX_free(context);
    wire_close_all();
    wait_until(info_number(client, "mem_clients_normal") == 0);
    assert_string_equal(run_with_tls(&tls, "redis-cli $tls ping").output, "PONG\n");
}
