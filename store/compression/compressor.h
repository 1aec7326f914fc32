/* The state of compression, and the workspaces in which it is done.
 *
 * Nothing is compressed, or even allocated, until the store is nearly full. From then on:
 *
 *     screening.c     decides cheaply which values are worth a try
 *     encode.c        compresses a small value, if it can before the shard is locked
 *     elements.c      compresses a value of a large hash or list
 *     postponed.c     compresses small values after the batch that wrote them
 *     passes.c        finds the older, larger and edited values, and has convert.c replace them
 *     decode.c        reads compressed values, and stream.c large ones without a lock
 *     hot_values.c    notices the values that are often read, which become plain again
 *     training.c      keeps a dictionary for each kind of value, in dictionaries.c
 *     shared_text.c   finds the text that a dictionary may hold
 *
 * Dictionaries and workspaces are freed, and a kind's dictionary is changed, only with every shard
 * locked, and after the read sections that may have found them. So any one shard's lock keeps them
 * all valid, and so does a section. The mutexes of a workspace and of the samples come last in the
 * lock order, and are never held while allocating. */
#pragma once

#include "store/compression/zstd_blocks.h"

#define MIN_COMPRESSED 64 /* a shorter value would not reach a much smaller cell */
#define MAX_WORKSPACES 64
#define WORK_PER_WRITTEN 2 /* see passes.c */

struct store_session;

enum workspace_use { FOR_COMPRESSING, FOR_DECOMPRESSING, WORKSPACE_USES };

struct workspace {
    pthread_mutex_t mutex;
    struct zstd_contexts contexts;
    enum workspace_use use;
    int64_t taken_at;
    _Atomic uint64_t nsec[WORKSPACE_USES];
    char plain[BLOCK_BYTES];
    struct zstd_frame packed;
    alignas(16) char memory[];
};

/* What is known of one kind of value; see training.c. */
struct kind_state {
    _Atomic unsigned dictionary;
    _Atomic bool is_trained;        /* it has a dictionary, or is known to do without one */
    _Atomic bool is_sampling;       /* `samples` has room */
    _Atomic bool lacks_room;        /* the last training had to be put off */
    _Atomic bool is_incompressible; /* even a training has not made it compress */
    bool is_provisional;            /* the last training gave it a dictionary from a short sample */
    struct training_samples *samples;
    _Atomic unsigned period; /* changes with `samples`, and outdates the sessions' counts */
    _Atomic size_t window;
    size_t since_training;          /* plain bytes */
    double usual_ratio;             /* 0 until a window after the training has ended */
    double tested_ratio;            /* what the last training measured, or 0 */
    _Atomic bool needs_full_sample; /* a short one was promising */

    alignas(CACHE_LINE) _Atomic size_t plain_bytes; /* in the current window */
    _Atomic size_t stored_bytes;
};

struct compressor {
    alignas(CACHE_LINE) _Atomic bool is_on;
    _Atomic bool is_needed;       /* it is on, and the store is nearly full */
    _Atomic bool has_outdated;    /* passes are to replace dictionaries, needed or not */
    _Atomic bool has_work;        /* for passes.c */
    _Atomic bool training_is_due; /* or starting is */
    _Atomic size_t excess;        /* what the pool has yet to give up for a lower limit */
    _Atomic size_t burst;         /* the most that one request has reserved lately */
    _Atomic unsigned sessions;
    unsigned threads;
    _Atomic unsigned workspace_count; /* 0 until the compressor has started */
    struct workspace *workspaces[MAX_WORKSPACES];
    _Atomic uint16_t *read_counts; /* see hot_values.c */
    size_t read_count_mask;

    struct dictionary *_Atomic dictionaries[STORE_DICTIONARIES];
    _Atomic unsigned retirements; /* after each, a dictionary's number may be given to another */
    uint64_t replaced; /* a bit for each dictionary whose values are to be compressed anew */

    /* The trainer is the thread that holds this mutex. Only it starts and stops the compressor, and
     * allocates and frees dictionaries and samples. */
    alignas(CACHE_LINE) pthread_mutex_t trainer;
    size_t code_bytes;
    void *code_charge;
    msec_t next_review_at, paused_until;
    size_t plain_bytes;            /* of all kinds, in the windows that have ended */
    _Atomic bool is_flushed;       /* the samples are of values that have been flushed */
    _Atomic size_t memory;         /* the heap that all of this uses */
    uint64_t nsec[WORKSPACE_USES]; /* of the workspaces that have been freed */
    uint64_t trained;

    alignas(CACHE_LINE) pthread_mutex_t samples_mutex;
    struct kind_state kinds[VALUE_KINDS];
    _Atomic size_t streams[STORE_DICTIONARIES]; /* the open streams that need each dictionary */
    _Atomic msec_t worked_at;                   /* when a pass or a conversion last advanced */
    _Atomic msec_t next_search_at; /* when the shards are next searched for a pass that is due */
    _Atomic size_t hot_bytes;      /* the sum of the shards' */
};

/* An entry to come back to. Anything may happen to it while its shard is unlocked. */
struct noted_value {
    ref_t ref; /* 0 if there is none */
    unsigned db;
    uint64_t hash;
};

/* A session's share of the state. */
struct session_compression {
    unsigned number; /* chooses its usual workspace */
    unsigned next_shard;
    size_t written;  /* plain bytes since the last store_compress() */
    size_t backlog;  /* work that is still due for earlier ones */
    bool is_awaited; /* a large request waits until that is done */
    bool is_idle;    /* see store_set_idle() */
    unsigned postponed_count;
    struct noted_value hot;
    size_t next_aged, aging_due; /* see hot_values_age() */
    msec_t aged_at;
    struct encoding {
        const char *plain; /* the value whose compressed form is in `encoded`, or NULL */
        size_t plain_len, block_len, len;
        unsigned dictionary, retirements;
    } ahead; /* see encode_ahead() */
    struct kind_count {
        unsigned period;
        size_t plain_bytes, stored_bytes;
    } counts[VALUE_KINDS]; /* not yet added to the kinds' windows */
};

void compressor_init(struct compressor *compressor, unsigned threads, size_t code_bytes);

static inline bool compressor_is_started(const struct compressor *compressor)
{
    return atomic_load(&compressor->workspace_count);
}

static inline bool passes_are_needed(const struct compressor *compressor)
{
    return RELAXED_LOAD(compressor->is_needed) || RELAXED_LOAD(compressor->has_outdated);
}

/* Sets a flag that every thread reads, without taking its cache line if it is set already. */
static inline void raise_flag(_Atomic bool *flag)
{
    if (!RELAXED_LOAD(*flag))
        atomic_store(flag, true);
}

/* Records that a request needs this much at once. It gives most of it back, so the store might
 * never look nearly full, though it evicts each time. */
static inline void compressor_note_burst(struct compressor *compressor, size_t bytes)
{
    if (bytes > RELAXED_LOAD(compressor->burst))
        RELAXED_STORE(compressor->burst, bytes);
}

/* The memory that keys may still take. */
size_t compressor_free_bytes(const struct store_session *session);
/* True if `len` more plain bytes would leave the store well short of needing compression. */
bool compressor_has_room(const struct store_session *session, size_t len);

/* Updates `is_needed`. Needs no lock. */
void compressor_check_memory(struct store_session *session);

/* These four are for the trainer. Starting and allocating may evict, and fail if memory is short.
 * Starting again adds the workspaces that a higher limit affords. Stopping needs every shard
 * locked, and no compressed value left. */
bool compressor_start(struct store_session *session);
void compressor_stop(struct store_session *session);
void *compressor_alloc(struct store_session *session, size_t bytes);
void compressor_free(struct store_session *session, void *block, size_t bytes);

/* Waits for a workspace. The time until its release is counted for `use`. */
struct workspace *workspace_take(const struct store_session *session, enum workspace_use use);
/* The same for a read section. Returns NULL if all are busy, or the compressor has stopped. */
struct workspace *workspace_try(const struct store_session *session, enum workspace_use use);
void workspace_release(struct workspace *workspace);

/* The time spent, and its reset. Both need every shard locked. */
uint64_t compressor_nsec(const struct compressor *compressor, enum workspace_use use);
void compressor_reset_counters(struct compressor *compressor);
