#include "store/compression/dictionaries.h"

#include "store/compression.h"

#define MIN_CONTENT (16 * KIB)
#define MAX_CONTENT (128 * KIB)
#define LIMIT_PER_CONTENT_BYTE 512
#define MEMORY_SHARE 32
#define REPLACED_SHARE 32
#define MIN_DICTIONARIES 4 /* these fit whatever their share of memory */
#define MAX_IDLE_REVIEWS 10

_Static_assert(MAX_CONTENT + ZSTD_DICTIONARY_HEADER <= STORE_MAX_DICTIONARY, "it can be saved");

#define FOR_EACH_DICTIONARY(number, compressor)                           \
    for (unsigned(number) = 1; (number) < STORE_DICTIONARIES; (number)++) \
        if ((compressor)->dictionaries[number])

size_t dictionary_content_bytes(const struct store *store)
{
    return CLAMP(atomic_load(&store->limit) / LIMIT_PER_CONTENT_BYTE, MIN_CONTENT, MAX_CONTENT);
}

static size_t retired_bytes(size_t capacity)
{
    return sizeof(struct dictionary) + zstd_decoder_bytes() + capacity;
}

struct dictionary *dictionary_alloc(struct store_session *session, size_t capacity, bool encodes)
{
    struct dictionary *dictionary = compressor_alloc(session, retired_bytes(capacity));

    if (!dictionary)
        return NULL;
    *dictionary = (struct dictionary){
        .bytes = dictionary->memory + zstd_decoder_bytes(),
        .capacity = capacity,
        .encoder_memory = encodes ? compressor_alloc(session, zstd_encoder_bytes(capacity)) : NULL,
    };
    if (encodes && !dictionary->encoder_memory) {
        dictionary_free(session, dictionary);
        return NULL;
    }
    return dictionary;
}

bool dictionary_digest(struct dictionary *dictionary)
{
    dictionary->decoder = zstd_decoder_in(dictionary->memory, dictionary->bytes, dictionary->len);
    if (dictionary->decoder && dictionary->encoder_memory)
        dictionary->encoder =
            zstd_encoder_in(dictionary->encoder_memory, dictionary->bytes, dictionary->len);
    return dictionary->decoder && !dictionary->encoder == !dictionary->encoder_memory;
}

static void free_encoder(struct store_session *session, struct dictionary *dictionary)
{
    compressor_free(session, dictionary->encoder_memory, zstd_encoder_bytes(dictionary->capacity));
    dictionary->encoder_memory = NULL;
    dictionary->encoder = NULL;
}

void dictionary_free(struct store_session *session, struct dictionary *dictionary)
{
    if (!dictionary)
        return;
    free_encoder(session, dictionary);
    compressor_free(session, dictionary, retired_bytes(dictionary->capacity));
}

/* Only a hint unless every shard is locked: a value that is being renamed, or that an undo may
 * bring back, is in no shard. */
static size_t plain_bytes_with(const struct store *store, unsigned number)
{
    size_t bytes = 0;

    for (size_t i = 0; i < store->shard_count; i++)
        bytes += RELAXED_LOAD(store->shards[i].compression.plain_bytes_with[number]);
    return bytes;
}

/* Such a dictionary saves far more memory than it takes. Under another one its values might grow to
 * their plain size, which would evict keys. */
static bool is_much_used(const struct store *store, unsigned number)
{
    return plain_bytes_with(store, number) > store->limit / REPLACED_SHARE;
}

unsigned dictionaries_vacancy(const struct store *store)
{
    size_t content = dictionary_content_bytes(store), count = 1;
    size_t bytes = retired_bytes(content) + zstd_encoder_bytes(content);
    unsigned vacancy = 0;

    for (unsigned number = STORE_DICTIONARIES - 1; number; number--) {
        const struct dictionary *dictionary = store->compressor.dictionaries[number];

        if (!dictionary) {
            vacancy = number;
            continue;
        }
        /* Neither of these can go, so they must not keep a new one out. */
        if (dictionary->is_outdated || (!dictionary->encoder && is_much_used(store, number)))
            continue;
        count++;
        bytes += retired_bytes(dictionary->capacity) +
                 (dictionary->encoder ? zstd_encoder_bytes(dictionary->capacity) : 0);
    }
    return count <= MIN_DICTIONARIES || bytes <= store->limit / MEMORY_SHARE ? vacancy : 0;
}

static bool is_in_use(const struct store_session *session, unsigned number)
{
    for (size_t i = 0; i < session->store->shard_count; i++) {
        const struct conversion *conversion = &held_shard(session, i)->compression.conversion;

        if (conversion->ref && conversion->dictionary == number)
            return true;
    }
    return plain_bytes_with(session->store, number) ||
           atomic_load(&session->store->compressor.streams[number]);
}

static bool has_free_number(const struct compressor *compressor)
{
    for (unsigned number = 1; number < STORE_DICTIONARIES; number++) {
        if (!compressor->dictionaries[number])
            return true;
    }
    return false;
}

static bool may_replace(const struct store_session *session, unsigned number)
{
    return !is_much_used(session->store, number) || !has_free_number(&session->store->compressor);
}

/* Returns the least used of the retired dictionaries, or only of the outdated ones; or 0. */
static unsigned least_used(const struct store_session *session, bool only_outdated)
{
    const struct compressor *compressor = &session->store->compressor;
    size_t fewest = SIZE_MAX;
    unsigned least = 0;

    FOR_EACH_DICTIONARY (number, compressor) {
        const struct dictionary *dictionary = compressor->dictionaries[number];
        size_t bytes = plain_bytes_with(session->store, number);

        if ((only_outdated ? dictionary->is_outdated : !dictionary->encoder) && bytes < fewest) {
            fewest = bytes;
            least = number;
        }
    }
    return least;
}

/* Has a pass begin in each shard that needs the dictionary, unless one is under way. */
static void call_for_passes(struct store_session *session, unsigned number)
{
    for (size_t i = 0; i < session->store->shard_count; i++) {
        struct shard *shard = held_shard(session, i);

        if (shard->compression.plain_bytes_with[number] && !shard->compression.slots_left) {
            shard->compression.untried = cells_bytes(&shard->cells);
            shard->compression.next_pass_at = 0;
        }
    }
    raise_flag(&session->store->compressor.has_work);
}

void dictionaries_replace(struct store_session *session, unsigned number)
{
    session->store->compressor.replaced |= BIT(number);
    call_for_passes(session, number);
}

bool dictionaries_make_room(struct store_session *session)
{
    unsigned number = least_used(session, false);

    if (number && may_replace(session, number))
        dictionaries_replace(session, number);
    return number;
}

/* No kind may have the dictionary any more. */
static void retire(struct store_session *session, unsigned number)
{
    struct compressor *compressor = &session->store->compressor;

    for (size_t i = 0; i < session->store->shard_count; i++) {
        struct conversion *conversion = &held_shard(session, i)->compression.conversion;

        if (conversion->ref && conversion->dictionary == number)
            conversion_cancel(conversion, &session->store->pool);
    }
    if (!compressor->dictionaries[number]->encoder)
        return;
    compressor->retirements++;
    readers_wait(&session->store->readers);
    free_encoder(session, compressor->dictionaries[number]);
}

void dictionaries_assign(struct store_session *session, unsigned kind, unsigned number)
{
    unsigned previous = atomic_exchange(&session->store->compressor.kinds[kind].dictionary, number);

    if (previous)
        retire(session, previous);
}

/* Makes the kind that uses this dictionary start again. */
static void unassign(struct store_session *session, unsigned number)
{
    struct kind_state *kinds = session->store->compressor.kinds;

    for (unsigned kind = 0; kind < VALUE_KINDS; kind++) {
        if (kinds[kind].dictionary == number) {
            kinds[kind].dictionary = 0;
            kinds[kind].is_trained = kinds[kind ^ 1].is_trained = false;
        }
    }
    retire(session, number);
}

bool dictionaries_are_settled(struct store *store)
{
    struct compressor *compressor = &store->compressor;
    bool must_go_on = atomic_load(&compressor->is_needed) || plain_bytes_with(store, 0);

    FOR_EACH_DICTIONARY (number, compressor) {
        struct dictionary *dictionary = compressor->dictionaries[number];

        if (dictionary->is_flushed || dictionary->is_outdated || !plain_bytes_with(store, number))
            return false;
        dictionary->idle_reviews = 0;
        must_go_on = true;
    }
    return must_go_on;
}

bool dictionaries_review(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;
    bool any_used = is_in_use(session, 0), is_needed = passes_are_needed(compressor);

    FOR_EACH_DICTIONARY (number, compressor) {
        struct dictionary *dictionary = compressor->dictionaries[number];
        bool is_used = is_in_use(session, number);

        dictionary->idle_reviews = is_used ? 0 : dictionary->idle_reviews + 1;
        if (dictionary->is_flushed || dictionary->idle_reviews > MAX_IDLE_REVIEWS ||
            (!is_used && !is_needed))
            unassign(session, number);
        any_used |= is_used || dictionary->encoder;
        if (is_used || dictionary->encoder)
            continue;
        compressor->dictionaries[number] = NULL;
        readers_wait(&session->store->readers);
        dictionary_free(session, dictionary);
        compressor->replaced &= ~BIT(number);
    }

    unsigned outdated = least_used(session, true);

    if (!atomic_exchange(&compressor->has_outdated, outdated != 0) && outdated)
        call_for_passes(session, outdated);
    if (outdated && !(compressor->replaced & BIT(outdated)) && may_replace(session, outdated))
        dictionaries_replace(session, outdated);
    return any_used;
}

/* The trainer may be reading a dictionary, so they are left for its next review to free. */
void dictionaries_flush(struct store_session *session)
{
    struct compressor *compressor = &session->store->compressor;

    FOR_EACH_DICTIONARY (number, compressor)
        compressor->dictionaries[number]->is_flushed = true;
    for (unsigned kind = 0; kind < VALUE_KINDS; kind++) {
        compressor->kinds[kind].dictionary = 0;
        compressor->kinds[kind].is_trained = false;
    }
    atomic_store(&compressor->is_flushed, true);
}
