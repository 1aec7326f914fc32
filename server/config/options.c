#include <stdio.h>

#include "server/config/option.h"
#include "store/bits.h"
#include "store/invariant.h"

#define FIELD(field, its_kind)                                                          \
    .offset = offsetof(struct config, field), .size = sizeof((struct config){0}.field), \
    .kind = &(its_kind)
#define CHOICES(...)                 \
    .choices = (const char *const[]) \
    {                                \
        __VA_ARGS__, NULL            \
    }

const struct option options[] = {
    {"port", FIELD(port, kind_integer), .initial = "6379", .most = UINT16_MAX,
     .help = "TCP port for Redis clients. 0: none."},
    {"memcached-port", FIELD(memcached_port, kind_integer), .initial = "0", .most = UINT16_MAX,
     .help = "TCP port for memcached clients, who share database 0. 0: none."},
    {"bind", FIELD(bind, kind_text), .initial = "127.0.0.1 -::1",
     .help = "Addresses to listen on. One that starts with '-' may be missing."},
    {"unixsocket", FIELD(unixsocket, kind_path), .initial = "",
     .help = "A Unix socket to listen on."},
    {"unixsocketperm", FIELD(unixsocketperm, kind_mode), .initial = "0",
     .help = "The Unix socket's permissions. 0: as the umask leaves them."},
    {"maxclients", FIELD(maxclients, kind_integer), .initial = "10000", .least = 1, .most = 1 << 24,
     .live = true, .help = "Connections at one time."},
    {"timeout", FIELD(timeout, kind_integer), .initial = "0", .most = INT32_MAX, .live = true,
     .help = "Close a connection that is idle for this many seconds. 0: never."},
    {"tcp-keepalive", FIELD(tcp_keepalive, kind_integer), .initial = "300", .most = INT32_MAX,
     .live = true, .help = "Probe a silent peer after this many seconds. 0: never."},

    {"requirepass", FIELD(requirepass, kind_secret), .initial = "", .live = true,
     .help = "The password that clients must give."},
    {"requirepass-file", FIELD(requirepass_file, kind_path), .initial = "", .live = true,
     .help = "A file that holds the password. It is read at the start and on SIGHUP."},
    {"protected-mode", FIELD(protected_mode, kind_switch), .initial = "yes", .live = true,
     .help = "Without a password, serve only clients on this machine."},

    {"tls-port", FIELD(tls_port, kind_integer), .initial = "0", .most = UINT16_MAX,
     .help = "TCP port for Redis clients that use TLS. 0: none."},
    {"tls-cert-file", FIELD(tls_cert_file, kind_path), .initial = "",
     .help = "The server's certificate chain, in PEM."},
    {"tls-key-file", FIELD(tls_key_file, kind_path), .initial = "",
     .help = "The server's private key, in PEM."},
    {"tls-key-file-pass", FIELD(tls_key_file_pass, kind_secret), .initial = "",
     .help = "The passphrase of the private key."},
    {"tls-ca-cert-file", FIELD(tls_ca_cert_file, kind_path), .initial = "",
     .help = "Authorities that sign clients' certificates, in PEM."},
    {"tls-ca-cert-dir", FIELD(tls_ca_cert_dir, kind_path), .initial = "",
     .help = "A directory of such authorities, prepared by openssl rehash."},
    {"tls-auth-clients", FIELD(tls_auth_clients, kind_choice), CHOICES("no", "yes", "optional"),
     .initial = "yes", .help = "Whether clients must show a certificate: yes, no or optional."},
    {"tls-protocols", FIELD(tls_protocols, kind_text), .initial = "",
     .help = "Versions of TLS to accept, such as \"TLSv1.2 TLSv1.3\"."},
    {"tls-ciphers", FIELD(tls_ciphers, kind_text), .initial = "",
     .help = "Ciphers for TLS 1.2, in OpenSSL's syntax."},
    {"tls-ciphersuites", FIELD(tls_ciphersuites, kind_text), .initial = "",
     .help = "Cipher suites for TLS 1.3, in OpenSSL's syntax."},

    {"maxmemory", FIELD(maxmemory, kind_bytes), .initial = "auto", .least = 16 * MIB,
     .most = 4096 * GIB, .live = true,
     .not_zero =
         "0 is Redis's 'no limit', but plrud always has one: give a size, or leave it at auto",
     .help = "Resident memory of the whole process. auto: 75% of the cgroup's limit, or else a "
             "quarter of RAM."},
    {"maxmemory-policy", FIELD(policy, kind_policy), .initial = "plrum", .live = true,
     .help = "Which keys make way for new ones."},
    {"maxmemory-clients", FIELD(maxmemory_clients, kind_share), .initial = "25%",
     .least = 128 * KIB, .most = 4096 * GIB, .live = true,
     .not_zero =
         "0 is Redis's 'no limit', but clients' buffers are inside maxmemory: the most is 100%",
     .help = "How much of maxmemory clients' buffers may borrow, together."},
    {"max-value-size", FIELD(max_value_size, kind_bytes), .initial = "auto", .least = KIB,
     .most = STORE_MAX_VALUE, .live = true, .effective = config_max_value,
     .help = "The largest value. auto: an eighth of maxmemory, at most 512mb."},
    {"huge-pages", FIELD(huge_pages, kind_switch), .initial = "yes", .live = true,
     .help = "Put memory that is fully in use on huge pages, for speed."},
    {"planar-generations", FIELD(planar_generations, kind_integer), .initial = "4", .least = 2,
     .most = 8, .help = "Generations of keys that the planar policy tells apart."},
    {"size-forecast", FIELD(size_forecast, kind_switch), .initial = "yes",
     .help = "Estimate the hit ratio at other sizes of maxmemory."},
    {"snapshot-file", FIELD(snapshot_file, kind_path), .initial = "",
     .help = "Where a clean stop saves the cache, for the next start to load."},

    {"scripting", FIELD(scripting, kind_switch), .initial = "yes", .live = true,
     .help = "Whether clients may run Lua scripts."},
    {"script-memory", FIELD(script_memory, kind_share), .initial = "25%", .least = 256 * KIB,
     .most = 4096 * GIB, .live = true,
     .help = "How much of maxmemory Lua may use, with its cached scripts."},
    {"busy-reply-threshold", FIELD(busy_reply_threshold, kind_integer), .initial = "5000",
     .least = 1, .most = INT32_MAX, .live = true,
     .help = "Stop a script that has run for this many milliseconds."},
    {"lua-time-limit", FIELD(busy_reply_threshold, kind_integer), .initial = "5000", .least = 1,
     .most = INT32_MAX, .live = true, .help = "Another name for busy-reply-threshold."},

    {"loglevel", FIELD(loglevel, kind_choice),
     CHOICES("debug", "verbose", "notice", "warning", "nothing"), .initial = "notice", .live = true,
     .help = "The least that is logged: debug, verbose, notice, warning, or nothing but errors."},
    {"slowlog-log-slower-than", FIELD(slowlog_usec, kind_integer), .initial = "10000", .least = -1,
     .most = INT64_MAX, .live = true,
     .help = "SLOWLOG keeps commands that take this many microseconds. -1: none."},
    {"slowlog-max-len", FIELD(slowlog_max_len, kind_integer), .initial = "128", .most = 1024,
     .live = true, .help = "How many commands SLOWLOG keeps."},
    {"metrics-port", FIELD(metrics_port, kind_integer), .initial = "0", .most = UINT16_MAX,
     .help = "HTTP port for /metrics and /healthz. 0: none."},

    {"threads", FIELD(threads, kind_integer), .initial = "auto", .least = 1, .most = 256,
     .help = "Worker threads. auto: one for each usable CPU."},
    {"shards", FIELD(shards, kind_integer), .initial = "auto", .least = 1, .most = STORE_MAX_SHARDS,
     .help = "Parts of the store, each with its own lock. auto: by threads and maxmemory."},
    {"io-uring", FIELD(io_uring, kind_switch), .initial = "yes",
     .help = "Batch system calls through io_uring, where the kernel allows it."},

    /* Tools and clients ask for these. */
    {"databases", .initial = "16"},
    {"save", .initial = ""},
    {"appendonly", .initial = "no"},
    {0},
};

const struct option *option_find(struct slice name)
{
    for (const struct option *option = options; option->name; option++) {
        if (slice_is(name, option->name))
            return option;
    }
    return NULL;
}

bool option_set(const struct option *option, struct config *config, struct slice value,
                struct cause *cause)
{
    if (option->kind)
        return option->kind->parse(option, value, (char *)config + option->offset, cause);
    return slice_is(value, option->initial) ||
           fail(cause, "plrud supports only '%s'", option->initial);
}

void option_get(const struct option *option, const struct config *config,
                char text[static CONFIG_TEXT_MAX])
{
    if (option->effective)
        snprintf(text, CONFIG_TEXT_MAX, "%zu", option->effective(config));
    else if (option->kind)
        option->kind->format(option, (const char *)config + option->offset, text);
    else
        snprintf(text, CONFIG_TEXT_MAX, "%s", option->initial);
}

void config_init(struct config *config)
{
    struct cause cause;

    *config = (struct config){0};
    for (const struct option *option = options; option->name; option++)
        INVARIANT(option_set(option, config, slice_of(option->initial), &cause));
}
