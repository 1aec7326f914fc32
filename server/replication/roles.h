/* The state of replication, private to this folder. Locks are taken in this order: shards, this
 * mutex, the list of clients, the feed. Nothing is allocated while the mutex is held. */
#pragma once

#include "server/replication/applier.h"
#include "server/replication/feed.h"
#include "server/replication/lost_keys.h"
#include "server/replication/replication.h"

/* Another name for a part of this server's stream, from which a replica may resume. Each Redis
 * counts the bytes of its copy too, and so needs its own. So does the point at which this server
 * was promoted, in its former primary's stream. */
struct alias {
    char id[REPLICATION_ID_BYTES];
    uint64_t skew;        /* its offsets minus the backlog's */
    uint64_t first, last; /* its offsets that are valid */
};

/* The link to a replica. */
struct sender {
    struct peer peer;
    struct replication *replication;
    struct handshake handshake;
    struct backlog_reader reader;   /* of the backlog */
    struct backlog_reader *current; /* that one, or the reader of a copy */
    bool has_resumed;
    char plain[PEER_FRAME_BYTES];

    /* Guarded by the mutex. */
    struct alias alias; /* `first` is where the replica is whole */
    struct replica_status status;
};

enum contents {
    OWN_KEYS, /* a primary's; a new replica does not serve them */
    PART_OF_COPY,
    WHOLE_COPY,
};

struct upstream {
    struct endpoint primary; /* with no port, this server is a primary */
    char id[REPLICATION_ID_BYTES];
    struct position position;
    enum link_state link;
    bool has_been_up; /* with this primary */
    msec_t down_since;
    struct error_text last_error;
    struct peer *follower; /* or NULL; an earlier one may still be ending */
};

struct replication {
    struct server *server;
    const struct family *families;
    struct config config; /* the tick's copy */
    unsigned config_version;
    struct feed feed;
    struct lost_keys *lost; /* or NULL; changes with every shard locked */
    LIST_HEAD(, hits) hits; /* for each replica that is a plrud */
    _Atomic uint64_t skipped_commands;

    /* The first three change only with every shard locked too. */
    pthread_mutex_t mutex;
    enum contents contents;
    struct failover failover;
    struct upstream upstream;
    struct sender *senders[MAX_REPLICAS];
    size_t sender_count;
    struct alias aliases[MAX_REPLICAS];
    size_t next_alias;
    msec_t had_replica_at, pinged_at;
    uint64_t full_copies, resumptions, refused_resumptions;

    msec_t may_recover_until; /* or 0; see recovery.c */
    bool awaits_recovery, is_recovering;
    _Atomic bool has_marker;
};

static inline bool is_replica(const struct replication *replication)
{
    return replication->upstream.primary.port;
}

/* roles.c */

/* Both need the mutex. The first sets the server's `service`, and must follow any change to what
 * decides that. */
void roles_update_service(struct replication *replication, const struct config *config);
void roles_add_alias(struct replication *replication, const struct alias *alias);
/* Empties the store for a copy, and stops serving it. Needs every shard locked. Returns false if
 * there is no memory. */
bool roles_begin_copy(struct replication *replication, struct peer *peer);
/* Makes this server a primary whose keys are those of `id` at `offset`; `id` may be empty. Needs
 * every shard locked. */
void roles_take_over(struct replication *replication, struct store_session *session, const char *id,
                     uint64_t offset);

/* sender.c: sends a copy on a link that has been agreed on, and nothing after it. */
bool sender_send_copy(struct replication *replication, struct peer *peer);

/* follower.c: starts one, if this server is a replica and has none. No shard need be locked. */
void follower_start(struct replication *replication);

/* failover.c */

/* Hands over to this replica, if a failover waits for it and it has caught up. */
void failover_check_replica(struct sender *sender);
void failover_check_timeout(struct replication *replication, struct store_session *session);
/* Needs the mutex, and every shard locked. */
void failover_end(struct replication *replication);

/* recovery.c */

void recovery_open(struct replication *replication);
void recovery_tick(struct replication *replication, const struct config *config, msec_t now);
/* Copies the keys back from a replica, if this server has just lost them. Returns false if that is
 * not called for. */
bool recovery_run(struct sender *sender);
/* Writes or removes the file that says that this server is a primary with replicas. */
void recovery_mark(struct replication *replication, const struct config *config, bool has_replicas);
