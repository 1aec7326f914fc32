/* The directives of redis.conf and valkey.conf that plrud has no option for: which are refused, and
 * which ignored. The lists are complete up to Redis 8.8 and Valkey 9.1. */
#include "server/config/builder.h"
#include "store/util/macros.h"

#define NO_REPLICAS "plrud does not replicate, and would serve none of the primary's keys"
#define UNREPLICATED "plrud has no replicas, and would accept writes that Redis refuses"
#define SAME_STOP "whether plrud saves on a signal depends only on save and snapshot-file"
#define NO_OLD_LUA "plrud's scripts have no getfenv, setfenv or newproxy"
#define NO_USERS "plrud has no ACL users, so their limits would not hold; use requirepass"

/* Ignoring these would lose something that the operator relies on, so they are refused unless they
 * have a harmless value. */
static const struct unsupported {
    const char *name, *why, *harmless[4];
} unsupported_directives[] = {
    {"appendonly",
     "plrud keeps no log of writes, so a crash loses the data; snapshot-file keeps it over a clean "
     "restart",
     {"no"}},
    {"replicaof", NO_REPLICAS, {"no one", ""}},
    {"slaveof", NO_REPLICAS, {"no one", ""}},
    {"min-replicas-to-write", UNREPLICATED, {"0"}},
    {"min-slaves-to-write", UNREPLICATED, {"0"}},
    {"import-mode", "plrud cannot suspend expiry and eviction", {"no"}},
    {"rename-command", "plrud cannot rename or hide a command, so clients could still run it", {0}},
    /* These are what CONFIG REWRITE leaves, in different versions. */
    {"user",
     NO_USERS,
     {"default on nopass ~* +@all", "default on nopass ~* &* +@all",
      "default on nopass sanitize-payload ~* &* +@all"}},
    {"aclfile", NO_USERS, {""}},
    {"tls-auth-clients-user", NO_USERS, {"off"}},
    {"tls-auto-reload-interval", "plrud reads renewed certificates only on SIGHUP", {"0"}},
    {"unixsocketgroup", "plrud does not change the socket's group", {""}},
    {"rdma-port", "plrud does not serve RDMA", {"0"}},
    {"gopher-enabled", "plrud does not serve Gopher", {"no"}},
    {"socket-mark-id", "plrud does not mark its sockets for a firewall", {"0"}},
    {"shutdown-on-sigint", SAME_STOP, {"default", "now", "force"}},
    {"shutdown-on-sigterm", SAME_STOP, {"default", "now", "force"}},
    {"locale-collate", "plrud orders strings by their bytes", {"", "C", "POSIX", "C.UTF-8"}},
    {"hash-seed", "plrud seeds its own hash, so a SCAN cursor is valid only on one server", {""}},
    {"lua-enable-deprecated-api", NO_OLD_LUA, {"no"}},
    {"lua-enable-insecure-api", NO_OLD_LUA, {"no"}},
    {"enable-debug-command", "plrud has no DEBUG command", {"no"}},
    {"enable-module-command", "plrud loads no modules", {"no"}},
    {"enable-protected-configs", "plrud lets no client choose where it writes", {"no"}},
    {"cluster-enabled", "plrud has no cluster mode", {"no"}},
    {"loadmodule", "plrud loads no modules", {0}},
    {"sentinel", "plrud cannot act as a Sentinel", {0}},
};

/* These change no reply to a command that reads or writes data, and no rule of who may send one.
 * They are listed in full, since a pattern such as "replica-*" would also ignore a mistyped
 * "replicaof". */
/* clang-format off */
static const char *const ignored_directives[] = {
    "acl-pubsub-default", "acllog-max-len", "active-defrag-cycle-us", "always-show-logo",
    "aof-disable-auto-gc", "aof-load-corrupt-tail-max-size", "aof-load-truncated",
    "aof-rewrite-cpulist", "aof-rewrite-incremental-fsync", "aof-timestamp-enabled",
    "aof-use-rdb-preamble", "aof_rewrite_cpulist", "appenddirname", "appendfilename", "appendfsync",
    "array-slice-size", "array-sparse-kmax", "array-sparse-kmin", "auto-aof-rewrite-min-size",
    "auto-aof-rewrite-percentage", "availability-zone", "bgsave-cpulist", "bgsave_cpulist",
    "bind-source-addr", "bio-cpulist", "bio_cpulist", "cluster-allow-pubsubshard-when-down",
    "cluster-allow-reads-when-down", "cluster-allow-replica-migration", "cluster-announce-bus-port",
    "cluster-announce-client-ipv4", "cluster-announce-client-ipv6", "cluster-announce-client-port",
    "cluster-announce-client-tls-port", "cluster-announce-hostname",
    "cluster-announce-human-nodename", "cluster-announce-ip", "cluster-announce-port",
    "cluster-announce-tls-port", "cluster-blacklist-ttl", "cluster-compatibility-sample-ratio",
    "cluster-config-file", "cluster-config-save-behavior", "cluster-databases",
    "cluster-link-sendbuf-limit", "cluster-manual-failover-timeout", "cluster-message-gossip-perc",
    "cluster-migration-barrier", "cluster-node-timeout", "cluster-ping-interval", "cluster-port",
    "cluster-preferred-endpoint-type", "cluster-replica-no-failover",
    "cluster-replica-validity-factor", "cluster-require-full-coverage", "cluster-slave-no-failover",
    "cluster-slave-validity-factor", "cluster-slot-migration-handoff-max-lag-bytes",
    "cluster-slot-migration-log-max-len", "cluster-slot-migration-max-archived-tasks",
    "cluster-slot-migration-sync-buffer-drain-timeout",
    "cluster-slot-migration-write-pause-timeout", "cluster-slot-stats-enabled",
    "commandlog-large-reply-max-len", "commandlog-large-request-max-len",
    "commandlog-reply-larger-than", "commandlog-request-larger-than", "crash-log-enabled",
    "crash-memcheck-enabled", "daemonize", "debug-context", "disable-thp",
    "dual-channel-replication-enabled", "enable-debug-assert", "events-per-io-thread",
    "extended-redis-compatibility", "hide-user-data-from-log", "ignore-warnings", "io-threads",
    "io-threads-always-active", "io-threads-do-reads", "key-load-delay", "key-memory-histograms",
    "latency-tracking-info-percentiles", "lazyexpire-nested-arbitrary-keys",
    "list-max-ziplist-entries", "list-max-ziplist-value", "loading-process-events-interval-bytes",
    "log-format", "log-timestamp-format", "logfile", "lookahead", "lua-replicate-commands",
    "masterauth", "masteruser", "max-new-connections-per-cycle",
    "max-new-tls-connections-per-cycle", "min-io-threads-avoid-copy-reply", "min-replicas-max-lag",
    "min-slaves-max-lag", "min-string-size-avoid-copy-reply",
    "min-string-size-avoid-copy-reply-threaded", "mptcp", "no-appendfsync-on-rewrite",
    "oom-score-adj", "oom-score-adj-values", "pidfile", "prefetch-batch-max-size", "primaryauth",
    "primaryuser", "proc-title-template", "propagation-error-behavior", "rdb-del-sync-files",
    "rdb-key-save-delay", "rdb-save-incremental-fsync", "rdb-version-check", "rdbchecksum",
    "rdma-bind", "rdma-completion-vector", "rdma-rx-size", "repl-backlog-size", "repl-backlog-ttl",
    "repl-disable-tcp-nodelay", "repl-diskless-load", "repl-diskless-sync",
    "repl-diskless-sync-delay", "repl-diskless-sync-max-replicas", "repl-mptcp",
    "repl-ping-replica-period", "repl-ping-slave-period", "repl-rdb-channel", "repl-timeout",
    "replica-announce-ip", "replica-announce-port", "replica-announced",
    "replica-full-sync-buffer-limit", "replica-ignore-disk-write-errors",
    "replica-ignore-maxmemory", "replica-lazy-flush", "replica-priority", "replica-read-only",
    "replica-serve-stale-data", "sanitize-dump-payload", "server-cpulist", "server_cpulist",
    "set-proc-title", "shutdown-timeout", "slave-announce-ip", "slave-announce-port",
    "slave-ignore-maxmemory", "slave-lazy-flush", "slave-priority", "slave-read-only",
    "slave-serve-stale-data", "slot-migration-max-failover-repl-bytes", "slowlog-entry-max-argc",
    "slowlog-entry-max-string-len", "stream-idmp-duration", "stream-idmp-maxsize", "supervised",
    "syslog-enabled", "syslog-facility", "syslog-ident", "tcp-backlog", "tls-client-cert-file",
    "tls-client-key-file", "tls-client-key-file-pass", "tls-cluster", "tls-dh-params-file",
    "tls-prefer-server-ciphers", "tls-replication", "tls-session-cache-size",
    "tls-session-cache-timeout", "tls-session-caching", "use-exit-on-panic",
    "vset-force-single-threaded-execution", "watchdog-period",
};
/* clang-format on */

struct slice redis_directive_canonical(struct slice name)
{
    if (slice_is(name, "commandlog-execution-slower-than"))
        return slice_of("slowlog-log-slower-than");
    if (slice_is(name, "commandlog-slow-execution-max-len"))
        return slice_of("slowlog-max-len");
    return name;
}

static const struct unsupported *find_unsupported(struct slice name)
{
    for (size_t i = 0; i < COUNT_OF(unsupported_directives); i++) {
        if (slice_is(name, unsupported_directives[i].name))
            return &unsupported_directives[i];
    }
    return NULL;
}

const char *redis_directive_find(struct slice name)
{
    const struct unsupported *unsupported = find_unsupported(name);

    for (size_t i = 0; i < COUNT_OF(ignored_directives); i++) {
        if (slice_is(name, ignored_directives[i]))
            return ignored_directives[i];
    }
    return unsupported ? unsupported->name : NULL;
}

bool redis_directive_is_harmless(const char *name, struct slice value, struct error_text *err)
{
    const struct unsupported *unsupported = find_unsupported(slice_of(name));

    if (!unsupported)
        return true;
    for (size_t i = 0; i < COUNT_OF(unsupported->harmless); i++) {
        if (unsupported->harmless[i] && slice_is(value, unsupported->harmless[i]))
            return true;
    }
    return fail(err, "%s: %s. Remove the directive if you can do without it", name,
                unsupported->why);
}

bool redis_directive_is_secret(struct slice name)
{
    return slice_is(name, "masterauth") || slice_is(name, "primaryauth") ||
           slice_is(name, "tls-client-key-file-pass");
}

void redis_directive_suggest(struct suggestion *suggestion)
{
    for (size_t i = 0; i < COUNT_OF(unsupported_directives); i++)
        suggestion_consider(suggestion, unsupported_directives[i].name);
    for (size_t i = 0; i < COUNT_OF(ignored_directives); i++)
        suggestion_consider(suggestion, ignored_directives[i]);
}
