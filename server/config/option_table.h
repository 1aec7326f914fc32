/* The table of options. Each row becomes a field in config.h and a struct option in options.c.
 *
 *     OPTION(name, field, kind, the rest of a struct option)
 *     ALIAS(the same arguments), for a second name of an existing field
 *
 * Empty text means unset, and a port of 0 means off. */

OPTION("port", port, integer, .initial = "6379", .max = UINT16_MAX,
       .help = "TCP port for Redis clients. 0: none.")
OPTION("memcached-port", memcached_port, integer, .initial = "0", .max = UINT16_MAX,
       .help = "TCP port for memcached clients, who share database 0. 0: none.")
OPTION("memcached-tls-port", memcached_tls_port, integer, .initial = "0", .max = UINT16_MAX,
       .help = "TCP port for memcached clients that use TLS. 0: none.")
OPTION("memcached-unixsocket", memcached_unixsocket, path, .initial = "", .max = 107,
       .help = "A Unix socket for memcached clients.")
OPTION("bind", bind, addresses, .initial = "127.0.0.1 -::1",
       .help = "Addresses to listen on. One that starts with '-' may be missing.")
OPTION("unixsocket", unixsocket, path, .initial = "", .max = 107 /* what sun_path holds */,
       .help = "A Unix socket to listen on.")
OPTION("unixsocketperm", unixsocketperm, mode, .initial = "0",
       .help = "The Unix socket's permissions. 0: as the umask leaves them.")
OPTION("maxclients", maxclients, integer, .initial = "10000", .min = 1, .max = 1 << 24,
       .live = true, .help = "Connections at one time.")
OPTION("timeout", timeout, integer, .initial = "0", .max = INT32_MAX, .live = true,
       .help = "Close a connection that is idle for this many seconds. 0: never.")
OPTION("tcp-keepalive", tcp_keepalive, integer, .initial = "300", .max = 32767 /* as Linux */,
       .live = true, .help = "Probe a silent peer after this many seconds. 0: never.")

OPTION("requirepass", requirepass, secret, .initial = "", .live = true,
       .help = "The password that clients must give.")
OPTION("requirepass-file", requirepass_file, path, .initial = "", .live = true,
       .help = "A file that holds the password. It is read at the start and on SIGHUP.")
OPTION("aclfile", aclfile, path, .initial = "", .live = true,
       .help = "A file of users. It is read at the start, on SIGHUP and by ACL LOAD.")
OPTION("acl-pubsub-default", acl_pubsub_default, choice, CHOICES("resetchannels", "allchannels"),
       .initial = "resetchannels", .live = true,
       .help = "The channels of a new user: resetchannels for none, or allchannels.")
OPTION("acllog-max-len", acllog_max_len, integer, .initial = "128", .max = INT64_MAX, .live = true,
       .help = "How many denials ACL LOG keeps, up to 1024.")
OPTION("protected-mode", protected_mode, choice, CHOICES("no", "yes", "private"), .initial = "yes",
       .live = true,
       .help = "Who is served without a password. yes: this machine. private: private addresses "
               "too. no: anyone.")

OPTION("tls-port", tls_port, integer, .initial = "0", .max = UINT16_MAX,
       .help = "TCP port for Redis clients that use TLS. 0: none.")
OPTION("tls-cert-file", tls_cert_file, path, .initial = "", .live = true,
       .help = "The server's certificate chain, in PEM.")
OPTION("tls-key-file", tls_key_file, path, .initial = "", .live = true,
       .help = "The server's private key, in PEM.")
OPTION("tls-key-file-pass", tls_key_file_pass, secret, .initial = "", .live = true,
       .help = "The passphrase of the private key.")
OPTION("tls-ca-cert-file", tls_ca_cert_file, path, .initial = "", .live = true,
       .help = "Authorities that sign clients' certificates, in PEM.")
OPTION("tls-ca-cert-dir", tls_ca_cert_dir, path, .initial = "", .live = true,
       .help = "A directory of such authorities, prepared by openssl rehash.")
OPTION("tls-auth-clients", tls_auth_clients, choice, CHOICES("no", "yes", "optional"),
       .initial = "yes", .help = "Whether clients must show a certificate: yes, no or optional.")
OPTION("tls-protocols", tls_protocols, text, .initial = "",
       .help = "Versions of TLS to accept, such as \"TLSv1.2 TLSv1.3\".")
OPTION("tls-ciphers", tls_ciphers, text, .initial = "",
       .help = "Ciphers for TLS 1.2, in OpenSSL's syntax.")
OPTION("tls-ciphersuites", tls_ciphersuites, text, .initial = "",
       .help = "Cipher suites for TLS 1.3, in OpenSSL's syntax.")

OPTION("maxmemory", maxmemory, bytes, .initial = "auto", .min = 16 * MIB, .max = 4096 * GIB,
       .live = true, .zero_is_default = true,
       .help = "Resident memory of the whole process. auto: 75% of the cgroup's limit, or else a "
               "quarter of RAM.")
OPTION("maxmemory-policy", policy, policy, .initial = "plrum", .live = true,
       .help = "Which keys are evicted for new ones.")
OPTION("maxmemory-clients", maxmemory_clients, share, .initial = "25%", .min = 128 * KIB,
       .max = 4096 * GIB, .live = true, .zero_is_default = true,
       .help = "How much of maxmemory clients' buffers may use, together.")
OPTION("max-value-size", max_value_size, bytes, .initial = "auto", .min = KIB,
       .max = STORE_MAX_VALUE, .live = true, .effective = config_max_value,
       .help = "The largest value. auto: an eighth of maxmemory, at most 512mb; "
               "half for a collection or a bitmap.")
OPTION("proto-max-bulk-len", proto_max_bulk_len, bytes, .initial = "512mb", .min = MIB,
       .max = STORE_MAX_VALUE, .live = true,
       .help = "A second limit on a string or an element, under Redis's name.")
OPTION("databases", databases, integer, .initial = "16", .min = 1, .max = STORE_DATABASES,
       .may_be_restated = true, .help = "How many databases clients may select.")
OPTION("compression", compression, choice, CHOICES("no", "auto"), .initial = "auto", .live = true,
       .help = "auto: compress values when the cache would otherwise evict. no: never.")
OPTION("huge-pages", huge_pages, switch, .initial = "yes", .live = true,
       .help = "Put memory that is fully in use on huge pages, for speed.")
OPTION("planar-generations", planar_generations, integer, .initial = "4", .min = 2, .max = 8,
       .help = "Generations of keys that the planar policy tells apart.")
OPTION("size-forecast", size_forecast, switch, .initial = "yes",
       .help = "Estimate the hit ratio at other sizes of maxmemory.")
OPTION("snapshot-file", snapshot_file, path, .initial = "",
       .help = "Where a clean stop saves the cache, for the next start to load.")
OPTION("import", import, path, .initial = "",
       .help = "A dump of Redis's or Valkey's to load at the start. No dump is loaded twice.")
OPTION("save", save, save_points, .initial = "", .may_be_restated = true,
       .help = "Redis's save points. Any makes snapshot-file default to DIR/DBFILENAME.plrud.")
OPTION("dir", dir, path, .initial = ".",
       .help = "The directory for that snapshot, and for a relative unixsocket or aclfile.")
OPTION("dbfilename", dbfilename, path, .initial = "dump.rdb",
       .help = "The name of Redis's dump, which plrud never writes, and loads only with import.")

OPTION("replicaof", replicaof, endpoint, .initial = "",
       .help = "The host and port of a primary to follow. REPLICAOF changes it.")
ALIAS("slaveof", replicaof, endpoint, .initial = "", .help = "Another name for replicaof.")
OPTION("masteruser", masteruser, text, .initial = "", .live = true,
       .help = "The user as whom a replica logs in to its primary.")
OPTION("masterauth", masterauth, secret, .initial = "", .live = true,
       .help = "The password with which a replica logs in to its primary.")
OPTION("tls-replication", tls_replication, switch, .initial = "no",
       .help = "Whether a replica connects to its primary with TLS.")
OPTION("replica-priority", replica_priority, integer, .initial = "100", .max = INT32_MAX,
       .live = true, .help = "Sentinel promotes the replica with the lowest. 0: never this one.")
OPTION("replica-serve-stale-data", replica_serve_stale_data, switch, .initial = "yes", .live = true,
       .help = "Whether a replica serves its copy while it has no link to its primary.")
OPTION("replica-announce-ip", replica_announce_ip, text, .initial = "", .live = true,
       .help = "The host that a replica gives its primary, and so Sentinel, as its own.")
OPTION("replica-announce-port", replica_announce_port, integer, .initial = "0", .max = UINT16_MAX,
       .live = true, .help = "The port that it gives. 0: the one that it listens on.")
OPTION("repl-backlog-size", repl_backlog_size, bytes, .initial = "auto", .min = 1,
       .max = 4096 * GIB, .live = true, .effective = config_backlog_size,
       .help = "How many bytes of changes a replica may miss, and still resume. auto: 2% of "
               "maxmemory.")
OPTION("repl-backlog-ttl", repl_backlog_ttl, integer, .initial = "3600", .max = INT32_MAX,
       .live = true, .help = "Free the backlog after this many seconds with no replica. 0: never.")
OPTION("repl-timeout", repl_timeout, integer, .initial = "60", .min = 1, .max = INT32_MAX,
       .live = true, .help = "Close a link to a primary or a replica after so many silent seconds.")
OPTION("repl-ping-replica-period", repl_ping_replica_period, integer, .initial = "10", .min = 1,
       .max = INT32_MAX, .live = true, .help = "Seconds between a primary's pings of its replicas.")
OPTION("min-replicas-to-write", min_replicas_to_write, integer, .initial = "0", .max = INT32_MAX,
       .live = true, .help = "Refuse writes unless this many replicas are whole and answering.")
OPTION("min-replicas-max-lag", min_replicas_max_lag, integer, .initial = "10", .max = INT32_MAX,
       .live = true, .help = "The seconds within which such a replica must have answered.")
OPTION("shutdown-timeout", shutdown_timeout, integer, .initial = "10", .max = INT32_MAX,
       .live = true,
       .help = "The most seconds that a clean stop waits for replicas, or for a stalled hand-over.")

OPTION("cluster-enabled", cluster_enabled, switch, .initial = "no",
       .help = "Speak Redis Cluster's protocol. Without cluster-etcd, this node has every slot.")
OPTION("cluster-etcd", cluster_etcd, text, .initial = "",
       .help = "The URLs of etcd, through which nodes find each other, with commas between them.")
OPTION("cluster-etcd-user", cluster_etcd_user, text, .initial = "", .live = true,
       .help = "The user as whom this node logs in to etcd.")
OPTION("cluster-etcd-password", cluster_etcd_password, secret, .initial = "", .live = true,
       .help = "That user's password.")
OPTION("cluster-etcd-ca-cert-file", cluster_etcd_ca_cert_file, path, .initial = "",
       .help = "Authorities that sign etcd's certificate, in PEM. Without it, the system's.")
OPTION("cluster-etcd-cert-file", cluster_etcd_cert_file, path, .initial = "",
       .help = "A certificate chain to show to etcd, in PEM.")
OPTION("cluster-etcd-key-file", cluster_etcd_key_file, path, .initial = "",
       .help = "That certificate's private key, in PEM.")
OPTION("cluster-name", cluster_name, text, .initial = "plrud",
       .help = "Tells apart the clusters that share an etcd.")
OPTION("cluster-announce-ip", cluster_announce_ip, text, .initial = "",
       .help = "The address at which clients and other nodes reach this one.")
OPTION("cluster-announce-hostname", cluster_announce_hostname, text, .initial = "",
       .help = "A name for this node, which clients are given beside its address.")
OPTION("cluster-announce-port", cluster_announce_port, integer, .initial = "0", .max = UINT16_MAX,
       .help = "The port at which they reach it. 0: port.")
OPTION("cluster-announce-tls-port", cluster_announce_tls_port, integer, .initial = "0",
       .max = UINT16_MAX, .help = "The same with TLS. 0: tls-port.")
OPTION("cluster-preferred-endpoint-type", cluster_endpoint_type, choice,
       CHOICES("ip", "hostname", "unknown-endpoint"), .initial = "ip", .live = true,
       .help = "Where clients are sent: ip, hostname, or unknown-endpoint for the host they used.")

OPTION("scripting", scripting, switch, .initial = "yes", .live = true,
       .help = "Whether clients may run Lua scripts.")
OPTION("script-memory", script_memory, share, .initial = "25%", .min = 256 * KIB, .max = 4096 * GIB,
       .live = true, .help = "How much of maxmemory Lua may use, with its cached scripts.")
OPTION("busy-reply-threshold", busy_reply_threshold, integer, .initial = "5000", .max = INT32_MAX,
       .live = true,
       .help = "Answer BUSY once a script has run for this many milliseconds; 0 never does.")
ALIAS("lua-time-limit", busy_reply_threshold, integer, .initial = "5000", .max = INT32_MAX,
      .live = true, .help = "Another name for busy-reply-threshold.")
OPTION("script-time-limit", script_time_limit, integer, .initial = "30000", .max = INT32_MAX,
       .live = true, .help = "Undo a script after this many milliseconds of CPU; 0 never does.")

OPTION("notify-keyspace-events", notify_keyspace_events, events, .initial = "", .live = true,
       .help = "Which changes of keys are published, in Redis's letters, such as Ex.")
OPTION("notification-memory", notification_memory, share, .initial = "10%", .min = 128 * KIB,
       .max = 4096 * GIB, .live = true,
       .help = "The limit for each of: unsent messages, subscriptions, and tracked keys.")
OPTION("client-output-buffer-limit", output_limits, output_limits,
       .initial = "normal 0 0 0 slave 268435456 67108864 60 pubsub 0 0 0", .live = true,
       .help = "pubsub HARD SOFT SECONDS: how far a client may fall behind with its messages. "
               "A HARD of 0: notification-memory. replica HARD: the same for replicas, together.")
OPTION("tracking-table-max-keys", tracking_table_max_keys, integer, .initial = "1000000",
       .max = INT64_MAX, .live = true,
       .help = "How many keys CLIENT TRACKING remembers. 0: as many as fit.")

OPTION("loglevel", loglevel, choice, CHOICES("debug", "verbose", "notice", "warning", "nothing"),
       .initial = "notice", .live = true,
       .help = "The least that is logged: debug, verbose, notice, warning, or nothing but errors.")
OPTION("slowlog-log-slower-than", slowlog_usec, integer, .initial = "10000", .min = -1,
       .max = INT64_MAX, .live = true,
       .help = "SLOWLOG keeps commands that take this many microseconds. -1: none.")
OPTION("slowlog-max-len", slowlog_max_len, integer, .initial = "128", .max = INT64_MAX,
       .live = true, .effective = config_slowlog_len,
       .help = "How many commands SLOWLOG keeps. Beyond 1024, at most one for each 128kb of "
               "maxmemory.")
OPTION("metrics-port", metrics_port, integer, .initial = "0", .max = UINT16_MAX,
       .help = "HTTP port for the status page, /metrics and /healthz. 0: none.")
OPTION("metrics-show-keys", metrics_show_keys, switch, .initial = "no", .live = true,
       .help = "Show key names on the status page, which has no password.")

OPTION("threads", threads, integer, .initial = "auto", .min = 1, .max = 256,
       .help = "Worker threads. auto: one for each usable CPU.")
OPTION("shards", shards, integer, .initial = "auto", .min = 1, .max = STORE_MAX_SHARDS,
       .help = "Parts of the store, each with its own lock. auto: by threads and maxmemory.")
OPTION("io-uring", io_uring, switch, .initial = "yes",
       .help = "Batch system calls through io_uring, where the kernel allows it.")

/* A Redis option that tools and clients read with CONFIG GET. */
OPTION("appendonly", appendonly, choice, CHOICES("no"), .initial = "no", .live = true)

/* Redis's tuning options, with its defaults. They change nothing here, but tools and test suites
 * set them and read them back. */
#define TUNING_FIELDS(value) \
    .initial = (value), .min = INT32_MIN, .max = INT64_MAX, .live = true, .is_ignored = true
#define TUNING(name, field, kind, value) OPTION(name, field, kind, TUNING_FIELDS(value))
#define TUNING_ALIAS(name, field, kind, value) ALIAS(name, field, kind, TUNING_FIELDS(value))

TUNING("hash-max-listpack-entries", hash_max_listpack_entries, integer, "512")
TUNING_ALIAS("hash-max-ziplist-entries", hash_max_listpack_entries, integer, "512")
TUNING("hash-max-listpack-value", hash_max_listpack_value, bytes, "64")
TUNING_ALIAS("hash-max-ziplist-value", hash_max_listpack_value, bytes, "64")
TUNING("list-max-listpack-size", list_max_listpack_size, integer, "-2")
TUNING_ALIAS("list-max-ziplist-size", list_max_listpack_size, integer, "-2")
TUNING("list-compress-depth", list_compress_depth, integer, "0")
TUNING("set-max-intset-entries", set_max_intset_entries, integer, "512")
TUNING("set-max-listpack-entries", set_max_listpack_entries, integer, "128")
TUNING("set-max-listpack-value", set_max_listpack_value, bytes, "64")
TUNING("zset-max-listpack-entries", zset_max_listpack_entries, integer, "128")
TUNING_ALIAS("zset-max-ziplist-entries", zset_max_listpack_entries, integer, "128")
TUNING("zset-max-listpack-value", zset_max_listpack_value, bytes, "64")
TUNING_ALIAS("zset-max-ziplist-value", zset_max_listpack_value, bytes, "64")
TUNING("hll-sparse-max-bytes", hll_sparse_max_bytes, bytes, "3000")
TUNING("stream-node-max-bytes", stream_node_max_bytes, bytes, "4096")
TUNING("stream-node-max-entries", stream_node_max_entries, integer, "100")
TUNING("hz", hz, integer, "10")
TUNING("dynamic-hz", dynamic_hz, switch, "yes")
TUNING("activerehashing", activerehashing, switch, "yes")
TUNING("active-expire-effort", active_expire_effort, integer, "1")
TUNING("activedefrag", activedefrag, switch, "no")
TUNING("active-defrag-cycle-max", active_defrag_cycle_max, integer, "25")
TUNING("active-defrag-cycle-min", active_defrag_cycle_min, integer, "1")
TUNING("active-defrag-ignore-bytes", active_defrag_ignore_bytes, bytes, "100mb")
TUNING("active-defrag-max-scan-fields", active_defrag_max_scan_fields, integer, "1000")
TUNING("active-defrag-threshold-lower", active_defrag_threshold_lower, integer, "10")
TUNING("active-defrag-threshold-upper", active_defrag_threshold_upper, integer, "100")
TUNING("jemalloc-bg-thread", jemalloc_bg_thread, switch, "yes")
TUNING("lazyfree-lazy-eviction", lazyfree_lazy_eviction, switch, "no")
TUNING("lazyfree-lazy-expire", lazyfree_lazy_expire, switch, "no")
TUNING("lazyfree-lazy-server-del", lazyfree_lazy_server_del, switch, "no")
TUNING("lazyfree-lazy-user-del", lazyfree_lazy_user_del, switch, "no")
TUNING("lazyfree-lazy-user-flush", lazyfree_lazy_user_flush, switch, "no")
TUNING("lfu-decay-time", lfu_decay_time, integer, "1")
TUNING("lfu-log-factor", lfu_log_factor, integer, "10")
TUNING("maxmemory-eviction-tenacity", maxmemory_eviction_tenacity, integer, "10")
TUNING("maxmemory-samples", maxmemory_samples, integer, "5")
TUNING("latency-monitor-threshold", latency_monitor_threshold, integer, "0")
TUNING("latency-tracking", latency_tracking, switch, "yes")
TUNING("client-query-buffer-limit", client_query_buffer_limit, bytes, "1gb")
TUNING("rdbcompression", rdbcompression, switch, "yes")
TUNING("stop-writes-on-bgsave-error", stop_writes_on_bgsave_error, switch, "yes")
