/* A dictionary is simply some recent values, with zstd's codes fitted to some others. On cached
 * values that compresses as well as zstd's own trainers do, and takes under a millisecond.
 *
 * Each kind's ratio is measured over a window of bytes. When it has changed, or after a long time,
 * new samples are taken. The dictionary that they give is adopted only if it beats the current one.
 * If it does not, the window doubles, so data that merely varies is seldom sampled. */
#include "store/compression/training.h"

#include "store/compression/dictionaries.h"
#include "store/compression/screening.h"
#include "store/core/lock.h"
#include "store/core/reclaim.h"
#include "store/heap.h"

#define FIRST_WINDOW (8 * KIB) /* a kind with less than this gets no samples */
#define MIN_WINDOW (256 * KIB)
#define RATIO_CHANGE 1.12
#define LIMITS_PER_TRAINING 8 /* of plain bytes, while the ratio stays the same */
#define HOPELESS_RATIO 1.1
#define MIN_IMPROVEMENT 1.08

#define MAX_SAMPLE (4 * KIB)
#define TEST_BYTES (16 * KIB)
#define MAX_TESTS (TEST_BYTES / MIN_COMPRESSED)
#define RETRAINING_STRIDE 4 /* neighbouring writes are too much alike to be a fair sample */

#define REVIEW_MSEC 500
#define RETRY_MSEC 100

/* The content of a dictionary, and then the samples that it is fitted to and tested on. */
struct samples {
    size_t content_len, len;
    size_t offered, stride;
    size_t test_count, test_lens[MAX_TESTS];
    char bytes[];
};

static size_t samples_bytes(size_t content_len)
{
    return sizeof(struct samples) + content_len + TEST_BYTES + MAX_SAMPLE;
}

/* Returns false once there are enough. Of long values it takes the start, the middle and the end in
 * turn. */
static bool add_sample(struct samples *samples, const char *plain, size_t len)
{
    size_t turn = samples->offered++;

    if (len < MIN_COMPRESSED || (len < MAX_SAMPLE && turn % samples->stride))
        return true;

    bool is_content = samples->len < samples->content_len;
    size_t taken = MIN(len, MAX_SAMPLE);

    if (is_content)
        taken = MIN(taken, samples->content_len - samples->len);
    else
        samples->test_lens[samples->test_count++] = taken;
    memcpy(samples->bytes + samples->len, plain + (len - taken) * (turn % 3) / 2, taken);
    samples->len += taken;
    return samples->len < samples->content_len + TEST_BYTES;
}

static size_t window_of(const struct value_kind *state)
{
    return RELAXED_LOAD(state->is_trained) ? MAX(RELAXED_LOAD(state->window), MIN_WINDOW)
                                           : FIRST_WINDOW;
}

void training_count(struct compressor *compressor, unsigned kind, size_t len, size_t stored_len)
{
    struct value_kind *state = &compressor->kinds[kind];

    atomic_fetch_add_explicit(&state->stored_bytes, stored_len, memory_order_relaxed);
    if (atomic_fetch_add_explicit(&state->plain_bytes, len, memory_order_relaxed) + len >=
        window_of(state))
        raise_flag(&compressor->training_is_due);
}

void training_note(struct compressor *compressor, unsigned kind, const char *plain, size_t len,
                   size_t stored_len)
{
    struct value_kind *state = &compressor->kinds[kind];

    if (!RELAXED_LOAD(state->is_sampling)) {
        training_count(compressor, kind, len, stored_len);
        return;
    }
    pthread_mutex_lock(&compressor->samples_mutex);
    if (state->is_sampling && !add_sample(state->samples, plain, len)) {
        state->is_sampling = false;
        raise_flag(&compressor->training_is_due);
    }
    pthread_mutex_unlock(&compressor->samples_mutex);
}

/* Exchanges a kind's samples for empty ones, or for none. */
static void set_samples(struct store_session *session, struct value_kind *state,
                        struct samples *samples)
{
    struct compressor *compressor = &session->store->compressor;
    struct samples *old = state->samples;

    pthread_mutex_lock(&compressor->samples_mutex);
    state->samples = samples;
    state->is_sampling = samples;
    pthread_mutex_unlock(&compressor->samples_mutex);
    if (old)
        compressor_free(session, old, samples_bytes(old->content_len));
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
static void end_training(struct store_session *session, struct value_kind *state, bool is_improved)
{
    size_t longer = MIN(2 * window_of(state), atomic_load(&session->store->limit) / 4);

    state->window = is_improved ? MIN_WINDOW : longer;
    state->is_trained = true;
    state->usual_ratio = 0;
    state->since_training = 0;
    set_samples(session, state, NULL);
}

static void begin_training(struct store_session *session, struct value_kind *state)
{
    size_t content_len = dictionary_content_bytes(session->store);
    struct samples *samples = compressor_alloc(session, samples_bytes(content_len));

    if (!samples) {
        end_training(session, state, false);
        state->lacks_room = true;
        return;
    }
    *samples = (struct samples){.content_len = content_len,
                                .stride = state->is_trained ? RETRAINING_STRIDE : 1};
    set_samples(session, state, samples);
}

static size_t test_size(struct workspace *workspace, zstd_encoder encoder,
                        const struct samples *samples)
{
    const char *sample = samples->bytes + samples->content_len;
    size_t total = 0;

    for (size_t i = 0; i < samples->test_count; sample += samples->test_lens[i++]) {
        size_t len = samples->test_lens[i];
        size_t stored =
            zstd_compress(workspace->contexts, encoder, sample, len, &workspace->packed, len);

        total += stored ? stored : len;
    }
    return total;
}

/* Fills `candidate` from the kind's samples. Returns true if it is better than `current`. */
static bool train(struct store_session *session, struct value_kind *state, zstd_encoder current,
                  struct dictionary *candidate)
{
    const struct samples *samples = state->samples;
    struct workspace *workspace = workspace_take(session, FOR_COMPRESSING);

    candidate->len =
        zstd_train(candidate->bytes, samples->bytes, samples->content_len,
                   samples->bytes + samples->content_len, samples->test_lens, samples->test_count);

    size_t size = candidate->len && dictionary_digest(candidate)
                      ? test_size(workspace, candidate->encoder, samples)
                      : 0;
    bool is_better =
        size && (double)size * MIN_IMPROVEMENT < (double)test_size(workspace, current, samples);

    workspace_release(workspace);
    state->tested_ratio =
        is_better ? (double)(samples->len - samples->content_len) / (double)size : 0;
    return is_better;
}

/* Returns a dictionary that is better than the kind's, or NULL. */
static struct dictionary *find_better(struct store_session *session, unsigned kind)
{
    struct compressor *compressor = &session->store->compressor;
    struct value_kind *state = &compressor->kinds[kind];
    struct dictionary *candidate =
        dictionary_alloc(session, state->samples->content_len + ZSTD_DICTIONARY_HEADER, true);
    void *charge = NULL;

    state->tested_ratio = 0;
    state->lacks_room = !candidate || !store_charge(session, &charge, ZSTD_TRAINING_BYTES);
    if (state->lacks_room ||
        !train(session, state, dictionary_encoder(compressor, dictionary_for(compressor, kind)),
               candidate)) {
        dictionary_free(session, candidate);
        candidate = NULL;
    }
    store_uncharge(session, charge);
    return candidate;
}

static void finish_training(struct store_session *session, unsigned kind)
{
    struct compressor *compressor = &session->store->compressor;
    struct value_kind *state = &compressor->kinds[kind];
    struct dictionary *better = find_better(session, kind);
    unsigned number = dictionaries_vacancy(session->store);
    bool may_adopt = better && try_lock_all(session) && !atomic_load(&compressor->is_flushed);

    if (may_adopt && number) {
        compressor->dictionaries[number] = better;
        compressor->trained++;
        dictionaries_assign(session, kind, number);
        screening_restart(session, kind);
    } else if (better) {
        state->lacks_room = !may_adopt || dictionaries_make_room(session);
        dictionary_free(session, better);
    }
    end_training(session, state, may_adopt && number);
}

static bool needs_training(const struct store *store, struct value_kind *state)
{
    size_t plain = atomic_exchange(&state->plain_bytes, 0);
    double ratio = (double)plain / (double)MAX(atomic_exchange(&state->stored_bytes, 0), (size_t)1);

    state->since_training += plain;
    /* The data may have changed again since the training, so its test sets a lower bound. */
    if (!state->usual_ratio)
        state->usual_ratio = MAX(ratio, state->tested_ratio / RATIO_CHANGE);
    state->is_hopeless = state->is_trained && MAX(ratio, state->usual_ratio) < HOPELESS_RATIO;

    /* Hopeless data gives no sign when it becomes data that a new dictionary would suit. */
    size_t period = atomic_load(&store->limit) * (state->is_hopeless ? 1 : LIMITS_PER_TRAINING);

    return !state->is_trained || state->lacks_room || ratio > state->usual_ratio * RATIO_CHANGE ||
           ratio * RATIO_CHANGE < state->usual_ratio || state->since_training > period;
}

static void step(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;

    if (atomic_exchange(&compressor->is_flushed, false))
        drop_all_samples(session);
    if (!compressor_is_started(compressor)) {
        if (session->op.now >= compressor->next_start_at && !compressor_start(session))
            compressor->next_start_at = session->op.now + RETRY_MSEC;
        return;
    }
    for (unsigned kind = 0; kind < VALUE_KINDS; kind++) {
        struct value_kind *state = &compressor->kinds[kind];

        if (state->samples && !state->is_sampling) {
            finish_training(session, kind);
            raise_flag(&compressor->training_is_due); /* another kind may be waiting */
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
    if ((is_loading && compressor_free_bytes(session) < 2 * ZSTD_TRAINING_BYTES) ||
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

    if (atomic_exchange(&compressor->is_flushed, false))
        drop_all_samples(session);
    if (dictionaries_review(session) || atomic_load(&compressor->is_needed))
        return;
    for (unsigned kind = 0; kind < VALUE_KINDS; kind++)
        compressor->kinds[kind].is_trained = compressor->kinds[kind].is_hopeless = false;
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
        if (try_lock_all(session))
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
