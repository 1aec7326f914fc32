#include "server/replication/hits.h"

#include "server/replication/roles.h"
#include "server/system/memory.h"

#define FILTER_SHARE 512 /* of maxmemory */
#define PERIOD_SHARE 16  /* of maxmemory */
#define BATCH_BYTES (16 * KIB)
#define HEADER_BYTES 3 /* before each key: its database, and its length with the low byte first */
#define SALT_STEP 0x9e3779b97f4a7c16 /* is even, so that the salt stays odd */

struct hits {
    LIST_ENTRY(hits) link;
    size_t words;
    _Atomic uint64_t salt; /* changes with the period, so that other keys share a bit in each */

    pthread_mutex_t mutex; /* guards the batch, and the setting of bits */
    _Atomic size_t len;
    char batch[BATCH_BYTES];

    size_t streamed; /* in this period */
    char sending[BATCH_BYTES];
    _Atomic uint64_t reported[]; /* a bit for the keys that were, in this period */
};

static void add_hit(struct hits *hits, unsigned db, const struct store_key *key)
{
    uint64_t mixed = (key->hash + db) * RELAXED_LOAD(hits->salt);
    uint64_t bit = BIT(mixed >> 26 & 63);
    _Atomic uint64_t *word = &hits->reported[(mixed >> 32) * hits->words >> 32];
    size_t bytes = HEADER_BYTES + key->len;

    if (RELAXED_LOAD(hits->len) + bytes > BATCH_BYTES || RELAXED_LOAD(*word) & bit)
        return;
    pthread_mutex_lock(&hits->mutex);

    size_t len = RELAXED_LOAD(hits->len);

    if (len + bytes <= BATCH_BYTES) {
        uint8_t header[HEADER_BYTES] = {(uint8_t)db, (uint8_t)key->len, (uint8_t)(key->len >> 8)};

        memcpy(mempcpy(hits->batch + len, header, sizeof header), key->data, key->len);
        RELAXED_STORE(hits->len, len + bytes);
        RELAXED_STORE(*word, RELAXED_LOAD(*word) | bit);
    }
    pthread_mutex_unlock(&hits->mutex);
}

static void observe_hit(void *context, unsigned db, const struct store_key *key)
{
    struct replication *replication = context;
    struct hits *hits;

    LIST_FOREACH (hits, &replication->hits, link)
        add_hit(hits, db, key);
}

static void begin_period(struct hits *hits)
{
    for (size_t i = 0; i < hits->words; i++)
        RELAXED_STORE(hits->reported[i], 0);
    RELAXED_ADD(hits->salt, SALT_STEP);
    hits->streamed = 0;
}

/* Readers go through the list with no lock, so it changes while nothing is observed. */
static void set_listed(struct hits *hits, struct replication *replication, struct peer *peer,
                       bool is_listed)
{
    peer_lock_all(peer);
    store_observe_hits(peer->session, NULL);
    if (is_listed)
        LIST_INSERT_HEAD(&replication->hits, hits, link);
    else
        LIST_REMOVE(hits, link);
    if (!LIST_EMPTY(&replication->hits))
        store_observe_hits(peer->session, observe_hit);
    store_unlock(peer->session);
}

struct hits *hits_open(struct replication *replication, struct peer *peer)
{
    size_t words = (size_t)peer->config.maxmemory / FILTER_SHARE / sizeof(uint64_t);
    struct hits *hits = memory_alloc(sizeof *hits + words * sizeof *hits->reported);

    if (!hits)
        return NULL;
    *hits = (struct hits){.words = words, .salt = 1, .mutex = PTHREAD_MUTEX_INITIALIZER};
    begin_period(hits);
    set_listed(hits, replication, peer, true);
    return hits;
}

bool hits_send(struct hits *hits, struct peer *peer, size_t streamed)
{
    if (!hits)
        return true;
    hits->streamed += streamed;
    if (hits->streamed >= (size_t)peer->config.maxmemory / PERIOD_SHARE)
        begin_period(hits);
    pthread_mutex_lock(&hits->mutex);

    size_t len = atomic_exchange(&hits->len, 0);

    memcpy(hits->sending, hits->batch, len);
    pthread_mutex_unlock(&hits->mutex);
    return !len || peer_write_hits(peer, hits->sending, len);
}

void hits_close(struct hits *hits, struct replication *replication, struct peer *peer)
{
    if (hits)
        set_listed(hits, replication, peer, false);
    memory_free(hits);
}

void hits_apply(struct peer *peer, struct slice frame)
{
    struct store_session *session = peer->session;

    while (frame.len >= HEADER_BYTES) {
        const uint8_t *header = (const uint8_t *)frame.data;
        size_t len = MIN((size_t)header[2] << 8 | header[1], frame.len - HEADER_BYTES);
        struct store_key key = store_key(session, frame.data + HEADER_BYTES, len);

        store_want(session, key.hash);
        if (!peer_try_lock(peer))
            return;
        store_select(session, header[0] % STORE_DATABASES);
        store_touch(session, &key);
        frame = slice_from(frame, HEADER_BYTES + len);
    }
    store_unlock(session);
}
