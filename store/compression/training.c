/* A dictionary is the text that a kind's recent values share, with zstd's codes fitted to some
 * others. It is adopted only if it beats the current one.
 *
 * Each kind's ratio is measured over a window of bytes. When it has changed, or after a long time,
 * a short sample is taken. If that gives no better dictionary the window doubles, so data that
 * merely varies is seldom sampled.
 *
 * A full sample gives a dictionary that is about a seventh better, but takes ten times the memory
 * for twenty times as long. So it follows only a short one that was promising: it was still finding
 * shared text when it ended, and its dictionary was not much worse than the current one. The
 * values that were compressed meanwhile are then compressed anew. */
#include "store/compression/training.h"

#include "store/compression/dictionaries.h"
#include "store/compression/hot_values.h"
#include "store/compression/screening.h"
#include "store/compression/shared_text.h"
#include "store/core/lock.h"
#include "store/core/reclaim.h"
#include "store/heap.h"

#define FIRST_WINDOW (8 * KIB) /* a kind with less than this gets no samples */
#define MIN_WINDOW (256 * KIB)
#define COUNTED_AT_ONCE (MIN_WINDOW / 8) /* so that threads seldom write to the shared counts */
#define RATIO_CHANGE 1.12
#define LIMITS_PER_TRAINING 8 /* sample after this many times the limit has been written */
#define INCOMPRESSIBLE_RATIO 1.1
#define MIN_IMPROVEMENT 1.08
#define MIN_FULL_IMPROVEMENT 1.04
#define PROMISING_RATIO 0.93 /* of a short sample's dictionary, against the current one */
#define MAX_GAIN_ON_SAME_DATA 1.3

#define SHORT_SOURCE (32 * KIB) /* see shared_text_bytes() */
#define SOURCE_PER_CONTENT 5
#define TEST_BYTES (32 * KIB)
#define MAX_TESTS (TEST_BYTES / MIN_COMPRESSED)
#define TEST_STRIDE 4 /* neighbouring writes are too much alike to be a fair test */

#define REVIEW_MSEC 500
#define RETRY_MSEC 100

/* The search for a dictionary's content, and the samples that it is fitted to and tested on. */
struct training_samples {
    size_t capacity;      /* of the search */
    size_t ends_at_bytes; /* of the compressor's `plain_bytes`, in case this kind is rare */
    size_t offered;
    double last_ratio; /* of the current dictionary, on the samples before these */
    bool is_cut_short; /* they are short, and were still finding shared text */
    bool is_same_data; /* they are full, and the current dictionary still suits them */
    bool is_chosen;    /* the search has ended, and found `content_len` bytes */
    size_t content_len;
    struct shared_text *text; /* NULL once the content has been taken from it */
    size_t tests_len, test_count, test_lens[MAX_TESTS];
    char tests[TEST_BYTES + MAX_SAMPLE];
};

static void free_text(struct store_session *session, struct training_samples *samples)
{
    compressor_free(session, samples->text, shared_text_bytes(samples->capacity));
    samples->text = NULL;
}

static bool are_full(const struct training_samples *samples)
{
    return samples->capacity > SHORT_SOURCE;
}

static size_t full_capacity(const struct store *store)
{
    return SOURCE_PER_CONTENT * dictionary_content_bytes(store);
}

static size_t bytes_for_training(const struct store *store)
{
    return 2 * MAX(shared_text_bytes(full_capacity(store)),
                   zstd_training_bytes(dictionary_content_bytes(store)));
}

/* Returns false once there are enough. */
static bool add_sample(struct training_samples *samples, const struct plain_block *block)
{
    if (block->len < MIN_COMPRESSED)
        return true;
    if (samples->offered++ % TEST_STRIDE || samples->tests_len >= TEST_BYTES)
        return shared_text_add(samples->text, block->key_hash, block->bytes, block->len,
                               block->is_element);

    size_t len = MIN(block->len, MAX_SAMPLE);

    memcpy(samples->tests + samples->tests_len,
           sample_of(block->bytes, block->len, samples->test_count), len);
    samples->test_lens[samples->test_count++] = len;
    samples->tests_len += len;
    return true;
}

static size_t window_of(const struct kind_state *state)
{
    return RELAXED_LOAD(state->is_trained) ? MAX(RELAXED_LOAD(state->window), MIN_WINDOW)
                                           : FIRST_WINDOW;
}

void training_count(struct store_session *session, unsigned kind, size_t len, size_t stored_len)
{
    struct compressor *compressor = &session->store->compressor;
    struct kind_state *state = &compressor->kinds[kind];
    struct kind_count *own = &session->compression.counts[kind];
    unsigned period = RELAXED_LOAD(state->period);

    if (own->period != period)
        *own = (struct kind_count){.period = period};
    own->plain_bytes += len;
    own->stored_bytes += stored_len;
    if (own->plain_bytes < COUNTED_AT_ONCE && RELAXED_LOAD(state->is_trained))
        return;
    atomic_fetch_add(&state->stored_bytes, own->stored_bytes);
    if (atomic_fetch_add(&state->plain_bytes, own->plain_bytes) + own->plain_bytes >=
        window_of(state))
        raise_flag(&compressor->training_is_due);
    *own = (struct kind_count){.period = period};
}

void training_note(struct store_session *session, const struct plain_block *block,
                   size_t stored_len)
{
    struct compressor *compressor = &session->store->compressor;
    struct kind_state *state = &compressor->kinds[block->kind];

    hot_values_age(session, block->len);
    if (!RELAXED_LOAD(state->is_sampling)) {
        training_count(session, block->kind, block->len, stored_len);
        return;
    }
    /* A later value is as good a sample, so no thread waits to add this one. */
    if (pthread_mutex_trylock(&compressor->samples_mutex) != 0)
        return;
    if (state->is_sampling && !add_sample(state->samples, block)) {
        state->is_sampling = false;
        raise_flag(&compressor->training_is_due);
    }
    pthread_mutex_unlock(&compressor->samples_mutex);
}

static void stop_sampling(struct compressor *compressor, struct kind_state *state)
{
    pthread_mutex_lock(&compressor->samples_mutex);
    state->is_sampling = false;
    pthread_mutex_unlock(&compressor->samples_mutex);
}

/* Exchanges a kind's samples for empty ones, or for none. */
static void set_samples(struct store_session *session, struct kind_state *state,
                        struct training_samples *samples)
{
    struct compressor *compressor = &session->store->compressor;
    struct training_samples *old = state->samples;

    pthread_mutex_lock(&compressor->samples_mutex);
    state->samples = samples;
    state->is_sampling = samples;
    pthread_mutex_unlock(&compressor->samples_mutex);
    if (old)
        free_text(session, old);
    compressor_free(session, old, sizeof *old);
    state->period++;
    state->plain_bytes = state->stored_bytes = 0;
}

static void drop_all_samples(struct store_session *session)
{
    for (unsigned kind = 0; kind < VALUE_KINDS; kind++)
        set_samples(session, &session->store->compressor.kinds[kind], NULL);
}

/* Locks every shard, unless a script or another thread keeps one busy. */
static bool try_lock_all(struct store_session *session)
{
    store_want_all(session);
    return store_extend_lock(session, true);
}

/* From now on the kind's values are compressed, with whatever dictionary there is. */
static void end_training(struct store_session *session, struct kind_state *state, bool is_improved)
{
    size_t longer = MIN(2 * window_of(state), atomic_load(&session->store->limit) / 4);

    state->window = is_improved ? MIN_WINDOW : longer;
    state->is_trained = true;
    state->usual_ratio = 0;
    state->since_training = 0;
    set_samples(session, state, NULL);
}

static bool has_full_samples(const struct compressor *compressor)
{
    for (unsigned kind = 0; kind < VALUE_KINDS; kind++) {
        const struct training_samples *samples = compressor->kinds[kind].samples;

        if (samples && are_full(samples))
            return true;
    }
    return false;
}

static void begin_training(struct store_session *session, struct kind_state *state)
{
    struct store *store = session->store;
    bool is_full = state->is_trained && state->needs_full_sample;
    size_t capacity = is_full ? full_capacity(store) : SHORT_SOURCE;

    /* Keys are evicted for the full samples of only one kind at a time. */
    if (is_full && has_full_samples(&store->compressor) &&
        compressor_free_bytes(session) < bytes_for_training(store)) {
        state->lacks_room = true;
        return;
    }

    struct training_samples *samples = compressor_alloc(session, sizeof *samples);
    void *memory = samples ? compressor_alloc(session, shared_text_bytes(capacity)) : NULL;

    if (!memory) {
        compressor_free(session, samples, sizeof *samples);
        end_training(session, state, false);
        state->lacks_room = true;
        return;
    }
    *samples = (struct training_samples){
        .capacity = capacity,
        .last_ratio = state->tested_ratio,
        .ends_at_bytes = store->compressor.plain_bytes + atomic_load(&store->limit) / 2,
        .text = shared_text_in(memory, capacity),
    };
    set_samples(session, state, samples);
}

static double test_ratio(struct workspace *workspace, zstd_encoder encoder,
                         const struct training_samples *samples)
{
    const char *sample = samples->tests;
    size_t total = 0;

    for (size_t i = 0; i < samples->test_count; sample += samples->test_lens[i++]) {
        size_t len = samples->test_lens[i];
        size_t stored =
            zstd_compress(workspace->contexts, encoder, sample, len, &workspace->packed, len);

        total += stored ? stored : len;
    }
    return (double)samples->tests_len / (double)MAX(total, (size_t)1);
}

/* Completes `candidate`, which has its content. Returns true if it is better than `current`. */
static bool train(struct store_session *session, struct kind_state *state, zstd_encoder current,
                  struct dictionary *candidate)
{
    struct training_samples *samples = state->samples;
    size_t content_len = candidate->capacity - ZSTD_DICTIONARY_HEADER;

    state->needs_full_sample = false;
    candidate->len = zstd_train(candidate->bytes, candidate->bytes, content_len, samples->tests,
                                samples->test_lens, samples->test_count);
    if (!candidate->len || !dictionary_digest(candidate))
        return false;

    struct workspace *workspace = workspace_take(session, FOR_COMPRESSING);
    double ratio = test_ratio(workspace, candidate->encoder, samples);
    double current_ratio = test_ratio(workspace, current, samples);
    bool is_better =
        ratio > current_ratio * (are_full(samples) ? MIN_FULL_IMPROVEMENT : MIN_IMPROVEMENT);

    workspace_release(workspace);
    samples->is_same_data =
        are_full(samples) && (ratio < current_ratio * MAX_GAIN_ON_SAME_DATA ||
                              current_ratio * RATIO_CHANGE > samples->last_ratio);
    state->tested_ratio = is_better ? ratio : current_ratio;
    state->needs_full_sample = samples->is_cut_short && ratio > current_ratio * PROMISING_RATIO;
    return is_better;
}

/* Returns a dictionary that is better than the kind's, or NULL. */
static struct dictionary *find_better(struct store_session *session, unsigned kind)
{
    struct compressor *compressor = &session->store->compressor;
    struct kind_state *state = &compressor->kinds[kind];
    struct shared_text *text = state->samples->text;
    size_t content_len = state->samples->content_len;
    struct dictionary *candidate =
        dictionary_alloc(session, content_len + ZSTD_DICTIONARY_HEADER, true);
    void *charge = NULL;

    if (candidate)
        shared_text_copy(text, candidate->bytes, content_len);
    free_text(session, state->samples);
    state->tested_ratio = 0;

    bool has_room = candidate && store_charge(session, &charge, zstd_training_bytes(content_len));

    state->lacks_room = !has_room;
    if (!has_room ||
        !train(session, state, dictionary_encoder(compressor, dictionary_for(compressor, kind)),
               candidate)) {
        dictionary_free(session, candidate);
        candidate = NULL;
    }
    store_uncharge(session, charge);
    return candidate;
}

/* This is a step of its own, since it takes about as long as the rest. */
static void choose_content(const struct store *store, struct training_samples *samples)
{
    samples->content_len = shared_text_choose(samples->text, dictionary_content_bytes(store));
    samples->is_chosen = true;
    samples->is_cut_short = !are_full(samples) && !shared_text_is_idle(samples->text);
}

static void finish_training(struct store_session *session, unsigned kind)
{
    struct compressor *compressor = &session->store->compressor;
    struct kind_state *state = &compressor->kinds[kind];
    struct dictionary *better = find_better(session, kind);
    unsigned number = dictionaries_vacancy(session->store), previous = state->dictionary;
    bool may_adopt = better && try_lock_all(session) && !atomic_load(&compressor->is_flushed);
    bool was_provisional = previous && state->is_provisional;

    state->is_provisional = may_adopt && number && state->needs_full_sample;
    if (may_adopt && number) {
        compressor->dictionaries[number] = better;
        compressor->trained++;
        dictionaries_assign(session, kind, number);
        screening_restart(session, kind);
        if (was_provisional && state->samples->is_same_data)
            dictionaries_replace(session, previous);
    } else if (better) {
        state->lacks_room = !may_adopt || dictionaries_make_room(session);
        dictionary_free(session, better);
    }
    end_training(session, state, may_adopt && number);
}

static bool needs_training(struct store *store, struct kind_state *state)
{
    size_t plain = atomic_exchange(&state->plain_bytes, 0);
    double ratio = (double)plain / (double)MAX(atomic_exchange(&state->stored_bytes, 0), (size_t)1);

    store->compressor.plain_bytes += plain;
    state->since_training += plain;
    /* The first window after a training sets the usual ratio. If the data has changed again by
     * then, that ratio is too low and would hide the change, so it is kept near what the training
     * measured. */
    if (!state->usual_ratio)
        state->usual_ratio = MAX(ratio, state->tested_ratio / RATIO_CHANGE);
    state->is_incompressible =
        state->is_trained && MAX(ratio, state->usual_ratio) < INCOMPRESSIBLE_RATIO;

    /* A change of ratio usually shows that the data has changed. But if the values do not compress
     * at all, new ones that only a new dictionary could compress have the same ratio of about 1.
     * So such a kind is sampled more often: each time that it has had the limit's worth of bytes.
     */
    size_t period =
        atomic_load(&store->limit) * (state->is_incompressible ? 1 : LIMITS_PER_TRAINING);

    if (state->needs_full_sample)
        period = full_capacity(store);
    return !state->is_trained || state->lacks_room || ratio > state->usual_ratio * RATIO_CHANGE ||
           ratio * RATIO_CHANGE < state->usual_ratio || state->since_training > period;
}

static void step(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;

    if (atomic_exchange(&compressor->is_flushed, false))
        drop_all_samples(session);
    if (session->op.now < compressor->paused_until)
        return;

    bool was_started = compressor_is_started(compressor);

    if (!compressor_start(session))
        compressor->paused_until = session->op.now + RETRY_MSEC;
    if (!was_started)
        return;
    for (unsigned kind = 0; kind < VALUE_KINDS; kind++) {
        struct kind_state *state = &compressor->kinds[kind];

        if (state->samples && compressor->plain_bytes > state->samples->ends_at_bytes)
            stop_sampling(compressor, state);
        if (state->samples && !state->is_sampling) {
            if (state->samples->is_chosen)
                finish_training(session, kind);
            else
                choose_content(session->store, state->samples);
            raise_flag(&compressor->training_is_due); /* for the next step, or another kind */
            return;
        }
        if (!state->samples && state->plain_bytes >= window_of(state) &&
            needs_training(session->store, state))
            begin_training(session, state);
    }
}

void training_step(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;
    bool is_loading = session_holds_any(session);

    /* A snapshot must come back whole, so nothing is evicted for training while it is loaded. */
    if ((is_loading && compressor_free_bytes(session) < bytes_for_training(session->store)) ||
        pthread_mutex_trylock(&compressor->trainer) != 0)
        return;
    atomic_store(&compressor->training_is_due, false);
    step(session);
    if (!is_loading)
        store_unlock(session);
    pthread_mutex_unlock(&compressor->trainer);
}

static void review(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;

    if (atomic_exchange(&compressor->is_flushed, false) ||
        !(atomic_load(&compressor->is_on) || atomic_load(&compressor->has_outdated)))
        drop_all_samples(session);
    if (dictionaries_are_settled(session->store) || !try_lock_all(session) ||
        dictionaries_review(session) || atomic_load(&compressor->is_needed))
        return;
    for (unsigned kind = 0; kind < VALUE_KINDS; kind++)
        compressor->kinds[kind].is_trained = compressor->kinds[kind].is_incompressible = false;
    drop_all_samples(session);
    compressor_stop(session);
}

void training_tick(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;

    if (!atomic_load(&compressor->memory) || pthread_mutex_trylock(&compressor->trainer) != 0)
        return;
    if (session->op.now >= compressor->next_review_at) {
        compressor->next_review_at = session->op.now + REVIEW_MSEC;
        review(session);
        store_unlock(session);
    }
    pthread_mutex_unlock(&compressor->trainer);
}

void training_close(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;

    drop_all_samples(session);
    for (unsigned number = 1; number < STORE_DICTIONARIES; number++)
        dictionary_free(session, compressor->dictionaries[number]);
    compressor_stop(session);
}
