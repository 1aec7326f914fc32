/* The settings of Redis, Valkey and memcached that are not options of plrud: which are mapped to an
 * option, which refused, and which ignored. The directives are complete up to Redis 8.8 and
 * Valkey 9.1. */
#include "server/config/builder.h"
#include "store/util/macros.h"

#define READ_ONLY_REPLICA "a replica of plrud holds only what its primary has"
#define SAME_STOP "whether plrud saves on a signal depends only on save and snapshot-file"
#define NO_OLD_LUA "plrud's scripts have no getfenv, setfenv or newproxy"

#define MAX_LEVELS 4

/* A setting that has neither `why` nor `option` is ignored. */
struct foreign_setting {
    const char *name;
    const char *why;                /* it is refused, since the operator would lose this */
    const char *harmless[4];        /* except with one of these values */
    const char *option;             /* plrud's name for it */
    const char *levels[MAX_LEVELS]; /* the option's values for memcached's 0, 1, 2 and 3 */
};

static const struct foreign_setting directives[] = {
    {"commandlog-execution-slower-than", .option = "slowlog-log-slower-than"},
    {"commandlog-slow-execution-max-len", .option = "slowlog-max-len"},
    {"min-slaves-to-write", .option = "min-replicas-to-write"},
    {"min-slaves-max-lag", .option = "min-replicas-max-lag"},
    {"slave-priority", .option = "replica-priority"},
    {"slave-serve-stale-data", .option = "replica-serve-stale-data"},
    {"slave-announce-ip", .option = "replica-announce-ip"},
    {"slave-announce-port", .option = "replica-announce-port"},
    {"repl-ping-slave-period", .option = "repl-ping-replica-period"},
    {"primaryauth", .option = "masterauth"},
    {"primaryuser", .option = "masteruser"},

    {"appendonly",
     "plrud keeps no log of writes, so a crash loses the data; snapshot-file keeps it over a clean "
     "restart",
     .harmless = {"no"}},
    {"replica-read-only", READ_ONLY_REPLICA, .harmless = {"yes"}},
    {"slave-read-only", READ_ONLY_REPLICA, .harmless = {"yes"}},
    {"import-mode", "plrud cannot suspend expiry and eviction", .harmless = {"no"}},
    {"tls-auth-clients-user", "plrud takes no user from a certificate", .harmless = {"off"}},
    {"tls-auto-reload-interval", "plrud reads renewed certificates only on SIGHUP",
     .harmless = {"0"}},
    {"unixsocketgroup", "plrud does not change the socket's group", .harmless = {""}},
    {"rdma-port", "plrud does not serve RDMA", .harmless = {"0"}},
    {"gopher-enabled", "plrud does not serve Gopher", .harmless = {"no"}},
    {"socket-mark-id", "plrud does not mark its sockets for a firewall", .harmless = {"0"}},
    {"shutdown-on-sigint", SAME_STOP, .harmless = {"default", "now", "force"}},
    {"shutdown-on-sigterm", SAME_STOP, .harmless = {"default", "now", "force"}},
    {"locale-collate", "plrud orders strings by their bytes",
     .harmless = {"", "C", "POSIX", "C.UTF-8"}},
    {"hash-seed", "plrud seeds its own hash, so a SCAN cursor is valid only on one server",
     .harmless = {""}},
    {"lua-enable-deprecated-api", NO_OLD_LUA, .harmless = {"no"}},
    {"lua-enable-insecure-api", NO_OLD_LUA, .harmless = {"no"}},
    {"enable-debug-command", "plrud has no DEBUG command", .harmless = {"no"}},
    {"enable-module-command", "plrud loads no modules", .harmless = {"no"}},
    {"enable-protected-configs", "plrud lets no client choose where it writes", .harmless = {"no"}},
    {"loadmodule", .why = "plrud loads no modules"},
    {"sentinel", .why = "plrud cannot act as a Sentinel"},
    {0},
};

/* These change no reply to a command that reads or writes data, and no rule of who may send one.
 * They are listed in full, since a pattern such as "replica-*" would also ignore a mistyped
 * "replicaof". */
/* clang-format off */
static const char *const ignored_directives[] = {
    "active-defrag-cycle-us", "always-show-logo",
    "aof-disable-auto-gc", "aof-load-corrupt-tail-max-size", "aof-load-truncated",
    "aof-rewrite-cpulist", "aof-rewrite-incremental-fsync", "aof-timestamp-enabled",
    "aof-use-rdb-preamble", "aof_rewrite_cpulist", "appenddirname", "appendfilename", "appendfsync",
    "array-slice-size", "array-sparse-kmax", "array-sparse-kmin", "auto-aof-rewrite-min-size",
    "auto-aof-rewrite-percentage", "availability-zone", "bgsave-cpulist", "bgsave_cpulist",
    "bind-source-addr", "bio-cpulist", "bio_cpulist", "cluster-allow-pubsubshard-when-down",
    "cluster-allow-reads-when-down", "cluster-allow-replica-migration", "cluster-announce-bus-port",
    "cluster-announce-client-ipv4", "cluster-announce-client-ipv6", "cluster-announce-client-port",
    "cluster-announce-client-tls-port", 
    "cluster-announce-human-nodename", 
    "cluster-blacklist-ttl", "cluster-compatibility-sample-ratio",
    "cluster-config-file", "cluster-config-save-behavior", "cluster-databases",
    "cluster-link-sendbuf-limit", "cluster-manual-failover-timeout", "cluster-message-gossip-perc",
    "cluster-migration-barrier", "cluster-node-timeout", "cluster-ping-interval", "cluster-port",
    "cluster-replica-no-failover",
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
    "max-new-connections-per-cycle",
    "max-new-tls-connections-per-cycle", "min-io-threads-avoid-copy-reply", 
    "min-string-size-avoid-copy-reply",
    "min-string-size-avoid-copy-reply-threaded", "mptcp", "no-appendfsync-on-rewrite",
    "oom-score-adj", "oom-score-adj-values", "pidfile", "prefetch-batch-max-size", 
    "proc-title-template", "propagation-error-behavior", "rdb-del-sync-files",
    "rdb-key-save-delay", "rdb-save-incremental-fsync", "rdb-version-check", "rdbchecksum",
    "rdma-bind", "rdma-completion-vector", "rdma-rx-size", 
    "repl-disable-tcp-nodelay", "repl-diskless-load", "repl-diskless-sync",
    "repl-diskless-sync-delay", "repl-diskless-sync-max-replicas", "repl-mptcp",
    "repl-rdb-channel", 
    "replica-announced",
    "replica-full-sync-buffer-limit", "replica-ignore-disk-write-errors",
    "replica-ignore-maxmemory", "replica-lazy-flush", 
    "sanitize-dump-payload", "server-cpulist", "server_cpulist",
    "set-proc-title", 
    "slave-ignore-maxmemory", "slave-lazy-flush", 
    "slot-migration-max-failover-repl-bytes", "slowlog-entry-max-argc",
    "slowlog-entry-max-string-len", "stream-idmp-duration", "stream-idmp-maxsize", "supervised",
    "syslog-enabled", "syslog-facility", "syslog-ident", "tcp-backlog", "tls-client-cert-file",
    "tls-client-key-file", "tls-client-key-file-pass", "tls-cluster", "tls-dh-params-file",
    "tls-prefer-server-ciphers", "tls-session-cache-size",
    "tls-session-cache-timeout", "tls-session-caching", "use-exit-on-panic",
    "vset-force-single-threaded-execution", "watchdog-period", NULL,
};
/* clang-format on */

/* memcached's extended options, as in "-o modern,idle_timeout=60". */
static const struct foreign_setting extended_options[] = {
    {"idle_timeout", .option = "timeout"},
    {"ssl_chain_cert", .option = "tls-cert-file"},
    {"ssl_key", .option = "tls-key-file"},
    {"ssl_ca_cert", .option = "tls-ca-cert-file"},
    {"ssl_ciphers", .option = "tls-ciphers"},
    {"ssl_verify_mode", .option = "tls-auth-clients", .levels = {"no", "optional", "yes", "yes"}},
    /* plrud has no TLS 1.0 or 1.1, so the first three levels are its default. */
    {"ssl_min_version", .option = "tls-protocols", .levels = {"", "", "", "TLSv1.3"}},

    {"ssl_keyformat", .harmless = {"1"}, .why = "plrud reads keys only in PEM"},
    {"ext_path", .why = "plrud keeps no values on disk, so the cache would be smaller"},
    {"proxy_config", .why = "plrud is not a proxy, and would serve none of the backends' keys"},
    {"drop_privileges", .why = "plrud does not filter its own system calls; its systemd unit does"},
    {"sock_cookie_id", .why = "plrud does not mark its sockets for a firewall"},
    {"temporary_ttl", .why = "plrud may evict a key however short its TTL is"},
    {"no_maxconns_fast", .why = "plrud refuses clients beyond the limit, and does not queue them"},
    {0},
};

/* clang-format off */
static const char *const ignored_extended[] = {
    "ext_compact_under", "ext_drop_under", "ext_drop_unread", "ext_io_depth", "ext_item_age",
    "ext_item_size", "ext_low_ttl", "ext_max_frag", "ext_max_sleep", "ext_page_size",
    "ext_recache_rate", "ext_threads", "ext_wbuf_size", "hash_algorithm", "hashpower",
    "hot_lru_pct", "hot_max_factor", "inline_ascii_resp", "lru_crawler", "lru_crawler_sleep",
    "lru_crawler_tocrawl", "lru_maintainer", "maxconns_fast", "modern", "no_chunked_items",
    "no_drop_privileges", "no_hashexpand", "no_inline_ascii_resp", "no_lru_crawler",
    "no_lru_maintainer", "no_modern", "no_slab_automove", "no_slab_reassign", "proxy_arg",
    "proxy_memprofile", "proxy_uring", "read_buf_mem_limit", "relaxed_privileges",
    "resp_obj_mem_limit", "slab_automove", "slab_automove_freeratio", "slab_automove_ratio",
    "slab_automove_window", "slab_chunk_max", "slab_reassign", "slab_sizes", "ssl_kernel_tls",
    "ssl_session_cache", "ssl_wbuf_size", "tail_repair_time", "track_sizes", "warm_lru_pct",
    "warm_max_factor", "watcher_logbuf_size", "worker_logbuf_size", NULL,
};
/* clang-format on */

static const struct foreign_table {
    const char *noun;
    const struct foreign_setting *settings;
    const char *const *ignored;
} of_redis = {"directive", directives, ignored_directives},
  of_memcached = {"option", extended_options, ignored_extended};

/* The result has a NULL name if the table lacks it. */
static struct foreign_setting find(const struct foreign_table *table, struct slice name)
{
    const char *const *ignored = table->ignored;

    for (const struct foreign_setting *setting = table->settings; setting->name; setting++) {
        if (slice_is(name, setting->name))
            return *setting;
    }
    while (*ignored && !slice_is(name, *ignored))
        ignored++;
    return (struct foreign_setting){.name = *ignored};
}

static bool is_harmless(const struct foreign_setting *setting, struct slice value)
{
    for (size_t i = 0; i < COUNT_OF(setting->harmless) && setting->harmless[i]; i++) {
        if (slice_is(value, setting->harmless[i]))
            return true;
    }
    return !setting->why;
}

/* A lone word that resembles no option is not quoted in the error: it may be a password that was
 * wrapped onto a line of its own. */
static bool refuse_unknown(const struct foreign_table *table, struct slice name, size_t words,
                           struct error_text *err)
{
    struct suggestion suggestion = {.typed = name};

    if (table == &of_redis) {
        suggest_option(&suggestion);
        suggestion_consider(&suggestion, "include");
        suggestion_consider(&suggestion, "user");
        suggestion_consider(&suggestion, "rename-command");
    }
    for (const struct foreign_setting *setting = table->settings; setting->name; setting++)
        suggestion_consider(&suggestion, setting->name);
    for (const char *const *ignored = table->ignored; *ignored; ignored++)
        suggestion_consider(&suggestion, *ignored);
    if (suggestion.best)
        return fail(err, "unknown option '%.*s'; did you mean '%s'?",
                    SLICE_ARGS(name, MAX_NAME_BYTES), suggestion.best);
    if (!words)
        return fail(err, "expected an option and its value; see plrud --help");
    return fail(err, "unknown option '%.*s'; see plrud --help", SLICE_ARGS(name, MAX_NAME_BYTES));
}

static bool apply(struct config_builder *builder, const struct foreign_table *table,
                  struct slice name, struct slice value, size_t words, struct error_text *err)
{
    struct foreign_setting setting = find(table, name);

    if (!setting.name)
        return refuse_unknown(table, name, words, err);
    if (!is_harmless(&setting, value))
        return fail(err, "%s: %s. Remove the %s if you can do without it", setting.name,
                    setting.why, table->noun);
    if (!setting.option) {
        config_builder_ignore(builder, setting.name);
        return true;
    }
    if (!value.len && table != &of_redis) /* Redis's settings may be "" */
        return fail(err, "%s: needs a value", setting.name);
    if (*setting.levels) {
        if (value.len != 1 || *value.data < '0' || *value.data >= '0' + MAX_LEVELS)
            return fail(err, "%s: the value must be 0, 1, 2 or 3", setting.name);
        value = slice_of(setting.levels[*value.data - '0']);
    }
    if (!config_builder_set(builder, slice_of(setting.option), value, words, err))
        return fail(err, "%s: %s", setting.name, err->text);
    return true;
}

bool redis_directive_exists(struct slice name)
{
    return find(&of_redis, name).name || is_access_directive(name);
}

const struct option *redis_directive_option(struct slice name)
{
    const char *own_name = find(&of_redis, name).option;

    return option_find(own_name ? slice_of(own_name) : name);
}

bool redis_directive_is_secret(struct slice name)
{
    return slice_is(name, "user") || slice_is(name, "primaryauth") ||
           slice_is(name, "tls-client-key-file-pass");
}

bool redis_directive_apply(struct config_builder *builder, struct slice name, struct slice value,
                           size_t words, struct error_text *err)
{
    return apply(builder, &of_redis, name, value, words, err);
}

bool memcached_extended_apply(struct config_builder *builder, const char *list,
                              struct error_text *err)
{
    for (struct slice rest = slice_of(list); rest.len;) {
        struct slice value = slice_take_until(&rest, ',');
        struct slice name = slice_trimmed(slice_take_until(&value, '='));

        if ((name.len || value.len) && !apply(builder, &of_memcached, name, value, 1, err))
            return false;
    }
    return true;
}
