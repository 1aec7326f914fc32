/* The settings. options.c says what each means and how it is spelled. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "store/store.h"

#define CONFIG_TEXT_MAX 256
#define AUTO 0 /* the server chooses */

/* An amount of memory, or a part of maxmemory. */
struct share {
    int64_t amount;
    bool is_percent;
};

enum { TLS_AUTH_NO, TLS_AUTH_YES, TLS_AUTH_OPTIONAL };

/* Empty text means unset, and a port of 0 means off. */
struct config {
    int64_t port, memcached_port;
    char bind[CONFIG_TEXT_MAX];
    char unixsocket[CONFIG_TEXT_MAX];
    int64_t unixsocketperm;
    int64_t maxclients;
    int64_t timeout, tcp_keepalive; /* seconds */

    int64_t maxmemory;
    const struct store_policy *policy;
    struct share maxmemory_clients;
    int64_t max_value_size;
    bool huge_pages;

    int64_t threads, shards;
    bool io_uring;

    int64_t planar_generations;
    bool size_forecast;
    char snapshot_file[CONFIG_TEXT_MAX];

    bool scripting;
    struct share script_memory;
    int64_t busy_reply_threshold; /* milliseconds */

    int64_t loglevel; /* an enum log_level */
    int64_t slowlog_usec, slowlog_max_len;
    int64_t metrics_port;

    bool protected_mode;
    char requirepass[CONFIG_TEXT_MAX], requirepass_file[CONFIG_TEXT_MAX];

    int64_t tls_port, tls_auth_clients;
    char tls_cert_file[CONFIG_TEXT_MAX];
    char tls_key_file[CONFIG_TEXT_MAX], tls_key_file_pass[CONFIG_TEXT_MAX];
    char tls_ca_cert_file[CONFIG_TEXT_MAX], tls_ca_cert_dir[CONFIG_TEXT_MAX];
    char tls_protocols[CONFIG_TEXT_MAX];
    char tls_ciphers[CONFIG_TEXT_MAX], tls_ciphersuites[CONFIG_TEXT_MAX];
};

size_t config_max_value(const struct config *config);
size_t config_client_budget(const struct config *config);
size_t config_script_memory(const struct config *config);
