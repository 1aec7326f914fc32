/* The table of dictionaries. A dictionary is current while a kind of value is compressed with it.
 * Afterwards it is retired, and kept only as long as values need it.
 *
 * An outdated dictionary comes from an older snapshot, and may hold whole values. It is never
 * current, and passes compress its values anew, whether or not compression is needed.
 *
 * Only the trainer makes and frees dictionaries. Changing the table needs every shard locked. */
#pragma once

#include "store/core/internal.h"

struct dictionary {
    zstd_decoder decoder;
    zstd_encoder encoder; /* NULL once it is retired */
    void *encoder_memory;
    char *bytes;
    size_t len, capacity;
    unsigned idle_reviews;
    bool is_outdated;
    _Atomic bool is_flushed; /* only flushed values need it */
    alignas(16) char memory[];
};

/* The dictionary for new values of a kind: its own, or that of the other size, or 0. */
static inline unsigned dictionary_for(const struct compressor *compressor, unsigned kind)
{
    unsigned own = compressor->kinds[kind].dictionary;

    return own ? own : compressor->kinds[kind ^ 1].dictionary;
}

static inline zstd_encoder dictionary_encoder(const struct compressor *compressor, unsigned number)
{
    return number ? compressor->dictionaries[number]->encoder : NULL;
}

/* The most content of a new dictionary, which is less in a small store. */
size_t dictionary_content_bytes(const struct store *store);

/* Returns NULL if there is no memory. The caller sets `bytes` and `len`, and then digests it. */
struct dictionary *dictionary_alloc(struct store_session *session, size_t capacity, bool encodes);
/* Builds the dictionary's tables. Returns false if it is not valid. */
bool dictionary_digest(struct dictionary *dictionary);
void dictionary_free(struct store_session *session, struct dictionary *dictionary);

/* A free number, if the dictionaries' share of memory has room for one more; or else 0. */
unsigned dictionaries_vacancy(const struct store *store);
/* Has the values of a retired dictionary compressed anew, so that it can be freed. */
void dictionaries_replace(struct store_session *session, unsigned number);
/* Replaces the least used retired dictionary, unless its values are a large part of the cache and
 * a number is free. Returns false if none is retired. */
bool dictionaries_make_room(struct store_session *session);
/* Makes dictionary `number`, or none, the current one of a kind, and retires the previous. */
void dictionaries_assign(struct store_session *session, unsigned kind, unsigned number);
/* True if a review seems to have nothing to change, and so need not lock the shards. It then stands
 * for one. */
bool dictionaries_are_settled(struct store *store);
/* Frees the dictionaries that no value needs. Returns false if none is left, and no value is
 * compressed. */
bool dictionaries_review(struct store_session *session);
/* For when every database has been flushed: no dictionary is used for a new value, or saved. */
void dictionaries_flush(struct store_session *session);
