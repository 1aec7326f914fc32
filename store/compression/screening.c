/* Two tests keep data that does not compress from costing anything. A few bytes of a value show
 * whether it is noise, as it is if the client has compressed or encrypted it. And each shard keeps
 * a track record for each kind of value: savings add credit, and failures cost some. Without
 * credit, only about one write in SKIP_FACTOR is looked at. */
#include "store/compression/screening.h"

#include "store/compression/training.h"

#define SMALL_VALUE 384
#define SAMPLE_WORDS 8
#define HIGH_BITS 0x8080808080808080
#define NOISE_VALUES 48 /* 64 random bytes have 57 different values on average, and text 25 */

#define MAX_CREDIT (16 << 10)
#define MIN_CREDIT (-(2 << 10))
#define FAILURE_DIVISOR 16 /* so a kind stays in credit if one value in ten compresses well */
#define SKIP_FACTOR 256
#define SKIPPED_DIVISOR 64 /* skipped bytes count this much less toward a pass */

unsigned value_kind(char first, size_t len)
{
    enum { JSON, MARKUP, TEXT, BINARY } start = BINARY;

    if (first == '{' || first == '[')
        start = JSON;
    else if (first == '<')
        start = MARKUP;
    else if (first >= ' ' && first <= '~')
        start = TEXT;
    return 2 * start + (len >= SMALL_VALUE);
}

static size_t sample_offset(size_t len, size_t word)
{
    return (len - sizeof(uint64_t)) * word / (SAMPLE_WORDS - 1);
}

static bool is_noise(const uint64_t sample[static SAMPLE_WORDS])
{
    const uint8_t *bytes = (const uint8_t *)sample;
    uint64_t all = 0, seen[4] = {0};
    unsigned values = 0;

    for (size_t word = 0; word < SAMPLE_WORDS; word++)
        all |= sample[word];
    if (!(all & HIGH_BITS))
        return false;
    for (size_t at = 0; at < SAMPLE_WORDS * sizeof *sample; at++)
        seen[bytes[at] / 64] |= BIT(bytes[at] % 64);
    for (size_t i = 0; i < COUNT_OF(seen); i++)
        values += count_bits(seen[i]);
    return values >= NOISE_VALUES;
}

static void add_to_record(struct shard *shard, unsigned kind, size_t len, size_t saved)
{
    struct track_record *record = &shard->compression.records[kind];
    int64_t change = saved ? (int64_t)saved : -(int64_t)(len / FAILURE_DIVISOR);

    record->credit = (int32_t)CLAMP(record->credit + change, MIN_CREDIT, MAX_CREDIT);
    RELAXED_STORE(record->skip, record->credit == MIN_CREDIT
                                    ? (uint32_t)(MIN(len, BLOCK_BYTES) * SKIP_FACTOR)
                                    : 0);
}

/* A failure may only mean that the dictionary is out of date, and the training needs to see the
 * values to replace it. So failures count only once it has had its chance. */
void screening_note(struct store_session *session, struct shard *shard, unsigned kind, size_t len,
                    size_t saved)
{
    const struct kind_state *state = &session->store->compressor.kinds[kind];

    if (!saved && (!RELAXED_LOAD(state->is_incompressible) || RELAXED_LOAD(state->is_sampling)))
        return;
    add_to_record(shard, kind, len, saved);

    size_t skip = RELAXED_LOAD(shard->compression.records[kind].skip);

    if (skip)
        training_count(session, kind, skip, skip);
}

void screening_restart(struct store_session *session, unsigned kind)
{
    session->store->compressor.kinds[kind].is_incompressible = false;
    for (size_t number = 0; number < session->store->shard_count; number++) {
        struct shard *shard = held_shard(session, number);

        shard->compression.records[kind].credit = 0;
        RELAXED_STORE(shard->compression.records[kind].skip, 0);
        shard->compression.untried = MAX(shard->compression.untried, cells_bytes(&shard->cells));
    }
    raise_flag(&session->store->compressor.has_work);
}

static bool passes(struct store_session *session, struct shard *shard, unsigned kind, size_t len,
                   const uint64_t sample[static SAMPLE_WORDS])
{
    struct compressor *compressor = &session->store->compressor;

    if (is_noise(sample)) {
        /* Beside the copying of a large value, this test is too cheap to be worth skipping. */
        if (len < PAGE_BYTES)
            add_to_record(shard, kind, len, 0);
        return false;
    }
    /* Noise passes now and then, so one value is not enough reason to start the compressor. */
    if (!compressor_is_started(compressor)) {
        add_to_record(shard, kind, len, len / 2);
        if (shard->compression.records[kind].credit >= MAX_CREDIT / 8)
            raise_flag(&compressor->training_is_due);
    }
    return true;
}

static void sample_bytes(const char *value, size_t len, uint64_t sample[static SAMPLE_WORDS])
{
    for (size_t word = 0; word < SAMPLE_WORDS; word++)
        memcpy(&sample[word], value + sample_offset(len, word), sizeof *sample);
}

bool screening_passes_write(struct store_session *session, struct shard *shard, const char *value,
                            size_t known, size_t len)
{
    unsigned kind = value_kind(value[0], len);
    struct track_record *record = &shard->compression.records[kind];
    uint32_t skip = RELAXED_LOAD(record->skip);
    uint64_t sample[SAMPLE_WORDS];

    if (len <= skip) {
        RELAXED_STORE(record->skip, skip - (uint32_t)len);
        shard->compression.untried += len / SKIPPED_DIVISOR;
        return false;
    }
    sample_bytes(value, known, sample);
    return passes(session, shard, kind, len, sample);
}

bool screening_may_pass(const struct shard *shard, const char *value, size_t len)
{
    uint64_t sample[SAMPLE_WORDS];

    if (len <= RELAXED_LOAD(shard->compression.records[value_kind(value[0], len)].skip))
        return false;
    sample_bytes(value, len, sample);
    return !is_noise(sample);
}

/* Returns the entry's kind. */
static unsigned sample_entry(const struct shard *shard, const struct entry *entry,
                             uint64_t sample[static SAMPLE_WORDS])
{
    for (size_t word = 0; word < SAMPLE_WORDS; word++)
        entry_read(shard->index.pool, entry, sample_offset(entry->value_len, word), sizeof *sample,
                   &sample[word]);
    return value_kind(*(const char *)sample, entry->value_len);
}

bool screening_passes_entry(struct store_session *session, struct shard *shard,
                            const struct entry *entry, unsigned *kind)
{
    uint64_t sample[SAMPLE_WORDS];

    *kind = sample_entry(shard, entry, sample);
    return passes(session, shard, *kind, entry->value_len, sample);
}

size_t screening_expected_saving(const struct shard *shard, const struct entry *entry)
{
    const struct shard_compression *state = &shard->compression;
    uint64_t sample[SAMPLE_WORDS];

    if (entry->flags & ENTRY_ACTIVE || !entry_may_be_compressed(entry))
        return 0;

    unsigned kind = sample_entry(shard, entry, sample);

    racy_reads_begin();

    size_t plain = RACY_LOAD(state->plain_bytes), stored = RACY_LOAD(state->stored_bytes);
    bool has_credit = RACY_LOAD(state->records[kind].credit) > 0;

    racy_reads_end();
    if (stored >= plain || !has_credit || is_noise(sample))
        return 0;
    return (size_t)(entry->value_len * (1 - (double)stored / (double)plain));
}
