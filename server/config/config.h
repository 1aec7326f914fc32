/* The settings. option_table.h gives each option's name, default and meaning. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "store/collection/handle.h"
#include "store/store.h"

#define MAX_CONFIG_TEXT 256
#define CONFIG_MAX_ADDRESSES 16
#define AUTO 0 /* the server chooses */

/* A number of bytes, or a percentage of maxmemory. */
struct share {
    int64_t amount;
    bool is_percent;
};

/* client-output-buffer-limit. The class of normal clients has no effect. */
enum { CLASS_NORMAL, CLASS_REPLICA, CLASS_PUBSUB, CLIENT_CLASSES };

struct output_limit {
    int64_t hard, soft, soft_seconds;
};

enum { TLS_AUTH_NO, TLS_AUTH_YES, TLS_AUTH_OPTIONAL };

#define MAX_CLUSTER_NAME 64

enum { ENDPOINT_IP, ENDPOINT_HOSTNAME, ENDPOINT_UNKNOWN };
enum { PROTECTED_NO, PROTECTED_YES, PROTECTED_PRIVATE };

/* The bits of notify-keyspace-events, in the order of their letters. */
#define EVENT_LETTERS "g$lshzxetdnKEm"

enum event_class {
    EVENTS_GENERIC = 1 << 0,
    EVENTS_STRING = 1 << 1,
    EVENTS_LIST = 1 << 2,
    EVENTS_SET = 1 << 3,
    EVENTS_HASH = 1 << 4,
    EVENTS_ZSET = 1 << 5,
    EVENTS_EXPIRED = 1 << 6,
    EVENTS_EVICTED = 1 << 7,
    EVENTS_ALL = (1 << 10) - 1, /* the letter A; it includes streams and modules */
    EVENTS_NEW = 1 << 10,
    EVENTS_BY_KEY = 1 << 11,
    EVENTS_BY_NAME = 1 << 12,
    EVENTS_MISS = 1 << 13,
};

/* The field type for each kind of option. */
typedef int64_t integer_value, bytes_value, mode_value, choice_value, events_value;
typedef bool switch_value;
typedef struct share share_value;
typedef struct output_limit output_limits_value[CLIENT_CLASSES];
typedef const struct store_policy *policy_value;
typedef char text_value[MAX_CONFIG_TEXT];
typedef text_value addresses_value, endpoint_value, path_value, secret_value, save_points_value;

struct config {
#define OPTION(name, field, kind, ...) kind##_value field;
#define ALIAS(...)
#include "server/config/option_table.h"
#undef OPTION
#undef ALIAS
    bool is_snapshot_in_dir; /* snapshot_file was chosen for `save` */
    bool wants_logins;       /* memcached's -S or -Y was given */
    /* Hashes of the lines that define users and of those that rename commands; 0 if there are none.
     */
    uint64_t users_hash, renames_hash;
};

/* These return their options in bytes, with "auto" and percentages resolved. maxmemory itself must
 * not be AUTO. */
size_t config_max_value(const struct config *config);
size_t config_max_bitmap(const struct config *config);
size_t config_notification_memory(const struct config *config);
size_t config_subscriber_limit(const struct config *config);
size_t config_client_budget(const struct config *config);
size_t config_script_memory(const struct config *config);
size_t config_replica_limit(const struct config *config);
size_t config_backlog_size(const struct config *config);

/* An automatic max-value-size lets a collection grow until its pages are half of maxmemory. */
struct collection_limits config_collection_limits(const struct config *config);

/* slowlog-max-len, lowered to what maxmemory has room for. */
size_t config_slowlog_len(const struct config *config);

/* The size of a worker's read buffer, and of its write buffer. `threads` must not be AUTO. */
size_t config_worker_buffer(const struct config *config);

/* The login for links to other servers. The nodes of a cluster are alike, so they need no
 * masterauth. */
static inline const char *config_peer_user(const struct config *config)
{
    return *config->masterauth ? config->masteruser : "";
}

static inline const char *config_peer_password(const struct config *config)
{
    return *config->masterauth || !config->cluster_enabled ? config->masterauth
                                                           : config->requirepass;
}
