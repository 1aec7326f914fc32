/* The directives of redis.conf that plrud has no option for: which are refused, and which
 * ignored. */
#include "protocol/number.h"
#include "server/config/builder.h"
#include "store/util/macros.h"

#define NO_REPLICAS "plrud does not replicate, and would serve none of the primary's keys"
#define NO_USERS "plrud has no ACL users, so their limits would not hold; use requirepass"

/* Ignoring these would lose something that the operator relies on, so they are refused unless they
 * have the harmless value. */
static const struct unsupported {
    const char *name, *harmless, *why;
} unsupported_directives[] = {
    {"appendonly", "no",
     "plrud keeps no log of writes, so a crash loses the data; snapshot-file keeps it over a clean "
     "restart"},
    {"replicaof", "no one", NO_REPLICAS},
    {"slaveof", "no one", NO_REPLICAS},
    {"rename-command", NULL,
     "plrud cannot rename or hide a command, so clients could still run it"},
    {"user", "default on nopass ~* &* +@all", NO_USERS}, /* as CONFIG REWRITE leaves it */
    {"aclfile", "", NO_USERS},
    {"databases", NULL, "plrud has 16 databases and no more"},
    {"cluster-enabled", "no", "plrud has no cluster mode"},
    {"loadmodule", NULL, "plrud loads no modules"},
    {"sentinel", NULL, "plrud cannot act as a Sentinel"},
};

/* Listed in full, since a pattern such as "replica-*" would also ignore a mistyped "replicaof". */
/* clang-format off */
static const char *const ignored_directives[] = {
    "acl-pubsub-default", "acllog-max-len", "always-show-logo", "aof-disable-auto-gc",
    "aof-load-truncated", "aof-rewrite-incremental-fsync", "aof-timestamp-enabled",
    "aof-use-rdb-preamble", "aof_rewrite_cpulist", "appenddirname", "appendfilename", "appendfsync",
    "auto-aof-rewrite-min-size", "auto-aof-rewrite-percentage", "bgsave_cpulist",
    "bind-source-addr", "bio_cpulist", "cluster-allow-pubsubshard-when-down",
    "cluster-allow-reads-when-down", "cluster-allow-replica-migration", "cluster-announce-bus-port",
    "cluster-announce-hostname", "cluster-announce-ip", "cluster-announce-port",
    "cluster-announce-tls-port", "cluster-config-file", "cluster-link-sendbuf-limit",
    "cluster-migration-barrier", "cluster-node-timeout", "cluster-port",
    "cluster-preferred-endpoint-type", "cluster-replica-no-failover",
    "cluster-replica-validity-factor", "cluster-require-full-coverage", "cluster-slave-no-failover",
    "cluster-slave-validity-factor", "crash-log-enabled", "crash-memcheck-enabled", "daemonize",
    "dbfilename", "dir", "disable-thp", "enable-debug-command", "enable-module-command",
    "enable-protected-configs", "hide-user-data-from-log", "ignore-warnings", "io-threads",
    "io-threads-do-reads", "latency-tracking-info-percentiles", "list-max-ziplist-entries",
    "list-max-ziplist-value", "locale-collate", "logfile", "masterauth", "masteruser",
    "min-replicas-max-lag", "min-replicas-to-write", "min-slaves-max-lag", "min-slaves-to-write",
    "no-appendfsync-on-rewrite", "oom-score-adj", "oom-score-adj-values", "pidfile",
    "proc-title-template", "propagation-error-behavior", "rdb-del-sync-files",
    "rdb-save-incremental-fsync", "rdbchecksum", "repl-backlog-size", "repl-backlog-ttl",
    "repl-disable-tcp-nodelay", "repl-diskless-load", "repl-diskless-sync",
    "repl-diskless-sync-delay", "repl-diskless-sync-max-replicas", "repl-ping-replica-period",
    "repl-ping-slave-period", "repl-timeout", "replica-announce-ip", "replica-announce-port",
    "replica-announced", "replica-ignore-disk-write-errors", "replica-ignore-maxmemory",
    "replica-lazy-flush", "replica-priority", "replica-read-only", "replica-serve-stale-data",
    "sanitize-dump-payload", "save", "server_cpulist", "set-proc-title", "shutdown-on-sigint",
    "shutdown-on-sigterm", "shutdown-timeout", "slave-announce-ip", "slave-announce-port",
    "slave-ignore-maxmemory", "slave-lazy-flush", "slave-priority", "slave-read-only",
    "slave-serve-stale-data", "socket-mark-id", "supervised", "syslog-enabled", "syslog-facility",
    "syslog-ident", "tcp-backlog", "tls-client-cert-file", "tls-client-key-file",
    "tls-client-key-file-pass", "tls-cluster", "tls-dh-params-file", "tls-prefer-server-ciphers",
    "tls-replication", "tls-session-cache-size", "tls-session-cache-timeout", "tls-session-caching",
};
/* clang-format on */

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
    int64_t count;

    if (!unsupported || (unsupported->harmless && slice_is(value, unsupported->harmless)))
        return true;
    if (!strcmp(name, "databases") && parse_int(value, &count) && count >= 1 && count <= 16)
        return true;
    return fail(err, "%s: %s. Remove the directive if you can do without it", name,
                unsupported->why);
}

void redis_directive_guess(struct guess *guess)
{
    for (size_t i = 0; i < COUNT_OF(unsupported_directives); i++)
        guess_try(guess, unsupported_directives[i].name);
    for (size_t i = 0; i < COUNT_OF(ignored_directives); i++)
        guess_try(guess, ignored_directives[i]);
}
