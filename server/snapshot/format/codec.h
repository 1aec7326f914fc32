/* The store to bytes and back, in the format of docs/snapshot.md. It knows nothing of files. */
#pragma once

#include "server/snapshot/format/frames.h"
#include "server/system/clock.h"
#include "store/collection.h"
#include "store/keys.h"

#define SNAPSHOT_MAGIC "PLRUDSNP"
#define SNAPSHOT_VERSION 2

/* Comes before the frames, so that any version can be told from any other. */
struct preamble {
    char magic[sizeof SNAPSHOT_MAGIC - 1];
    uint32_t version; /* little-endian */
};

/* These numbers are on disks. A new one needs a new version, and none may change. */
enum record_type {
    RECORD_END = 0,
    RECORD_STRING = 1,
    RECORD_HASH = 2,
    RECORD_LIST = 3,
    RECORD_SET = 4,
    RECORD_ZSET = 5,
};
enum record_attribute { RECORD_HAS_TTL = 1 << 0, RECORD_HAS_FLAGS = 1 << 1 };

/* A point in time that another process can measure from. */

struct timestamp {
    int64_t unix_msec;
    uint64_t boot; /* names this run of the kernel; 0 if that is not known */
    int64_t uptime_msec;
};

/* Also gives the same instant on the server's clock. */
struct timestamp timestamp_now(struct clock *clock, msec_t *now);

/* Follows the wall clock, unless that is known to have gone back. Never negative. */
msec_t timestamp_since(const struct timestamp *then, const struct timestamp *now);

/* What became of the keys of a snapshot. */
struct key_counts {
    uint64_t keys, expired, too_large;
    uint64_t unsaved; /* for want of the memory to open them */
};

/* All the memory that a snapshot of any size needs, but for one element of a collection. */
struct codec {
    struct store_session *session; /* with every shard locked */
    struct timestamp timestamp;
    msec_t now; /* that moment, and the session's time throughout */
    struct key_counts counts;
    struct frames frames;
    char key[STORE_MAX_KEY];
};

/* Both leave the cause of a failure in `frames`, which must be freshly initialised. */
bool snapshot_encode(struct codec *codec);
/* Reads `size` bytes into an empty store, which a failure leaves empty. Keys that do not fit are
 * left out, as are values above `max_value`. */
bool snapshot_decode(struct codec *codec, uint64_t size, size_t max_value);

/* The value of a collection's record: a count, and that many elements. */

void elements_put(struct frames *frames, const struct collection *collection);

/* Reads the whole value, into a collection that was started, for as long as that takes it. With
 * NULL it only skips. No key or value in it can be longer than `max`, unless it is damaged. */
enum store_status elements_get(struct frames *frames, enum store_type type, uint64_t max,
                               struct collection *collection);
