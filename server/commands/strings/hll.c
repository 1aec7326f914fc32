#include "server/commands/strings/hll.h"

#include <math.h>

#include "store/util/bits.h"
#include "store/util/macros.h"

#define MAGIC "HYLL"
#define ENCODING_AT 4
#define COUNT_AT 8
#define STALE BIT(63)

#define INDEX_BITS 14
#define COUNTED_BITS (64 - INDEX_BITS)
#define REGISTER_BITS 6
#define REGISTER_MASK 63U
#define DENSE_BYTES (HLL_HEADER_BYTES + HLL_REGISTERS * REGISTER_BITS / 8)
#define ZERO_RUN 16

#define MAX_SPARSE_BYTES 3000 /* Redis's default */
#define MAX_SPARSE_VALUE 32
#define MAX_VALUE_RUN 4
#define MAX_SHORT_ZERO_RUN 64
#define MAX_SPLIT_BYTES 5 /* a run that is cut in three: two of zeros, and one value */

enum encoding { DENSE, SPARSE };

/* The header. */

bool hll_header_is_valid(const uint8_t *header, size_t len)
{
    return len >= HLL_HEADER_BYTES && memcmp(header, MAGIC, strlen(MAGIC)) == 0 &&
           (header[ENCODING_AT] == SPARSE || (header[ENCODING_AT] == DENSE && len == DENSE_BYTES));
}

bool hll_cached_count(const uint8_t *header, uint64_t *count)
{
    memcpy(count, header + COUNT_AT, sizeof *count);
    return !(*count & STALE);
}

void hll_cache_count(uint8_t *header, uint64_t count)
{
    memcpy(header + COUNT_AT, &count, sizeof count);
}

void hll_mark_stale(uint8_t *header)
{
    uint64_t count;

    hll_cached_count(header, &count);
    hll_cache_count(header, count | STALE);
}

/* The dense encoding. The last register's second byte is past the string, but within the buffer. */

static unsigned dense_get(const struct hll *hll, size_t index)
{
    const uint8_t *at = hll->bytes + HLL_HEADER_BYTES + index * REGISTER_BITS / 8;

    return (unsigned)(at[0] | at[1] << 8) >> index * REGISTER_BITS % 8 & REGISTER_MASK;
}

static void dense_set(struct hll *hll, size_t index, unsigned value)
{
    uint8_t *at = hll->bytes + HLL_HEADER_BYTES + index * REGISTER_BITS / 8;
    unsigned change = (dense_get(hll, index) ^ value) << index * REGISTER_BITS % 8;

    at[0] ^= (uint8_t)change;
    at[1] ^= (uint8_t)(change >> 8);
}

static void store_dense(const struct hll_union *all, struct hll *hll)
{
    uint8_t *at = hll->bytes + HLL_HEADER_BYTES;

    for (const uint8_t *four = all->registers; four < all->registers + HLL_REGISTERS; four += 4) {
        uint32_t bits = (uint32_t)(four[0] | four[1] << 6 | four[2] << 12 | four[3] << 18);

        at = mempcpy(at, &bits, 3);
    }
    *at = 0;
    hll->bytes[ENCODING_AT] = DENSE;
    hll->len = DENSE_BYTES;
}

/* Spreads four registers at a time into bytes, so that the compiler can vectorize the maximum. */
static void add_dense(struct hll_union *all, const struct hll *hll)
{
    const uint8_t *at = hll->bytes + HLL_HEADER_BYTES;
    uint8_t registers[HLL_REGISTERS];

    for (uint8_t *four = registers; four < registers + HLL_REGISTERS; four += 4, at += 3) {
        uint32_t bits;

        memcpy(&bits, at, sizeof bits);
        bits = (bits & 0x3f) | (bits << 2 & 0x3f00) | (bits << 4 & 0x3f0000) |
               (bits << 6 & 0x3f000000);
        memcpy(four, &bits, sizeof bits);
    }
    for (size_t index = 0; index < HLL_REGISTERS; index++)
        all->registers[index] = (uint8_t)MAX(all->registers[index], registers[index]);
}

/* The sparse encoding. */

struct register_run {
    unsigned value;
    size_t count;
};

/* Reads the run at `*at`, and moves `*at` past it. A run that is cut short has a count of 0. */
static struct register_run read_run(const struct hll *hll, size_t *at)
{
    unsigned first = hll->bytes[(*at)++];

    if (first & 0x80)
        return (struct register_run){(first >> 2 & 0x1f) + 1, (first & 3) + 1};
    if (!(first & 0x40))
        return (struct register_run){0, first + 1};
    if (*at == hll->len)
        return (struct register_run){0};
    return (struct register_run){0, ((first & 0x3f) << 8 | hll->bytes[(*at)++]) + 1};
}

/* Returns the end of what it has written: nothing for an empty run. */
static uint8_t *write_run(uint8_t *to, struct register_run run)
{
    size_t stored_count = run.count - 1;

    if (!run.count)
        return to;
    if (run.value)
        *to++ = (uint8_t)(0x80 | (run.value - 1) << 2 | stored_count);
    else if (run.count <= MAX_SHORT_ZERO_RUN)
        *to++ = (uint8_t)stored_count;
    else
        to =
            mempcpy(to, (uint8_t[]){(uint8_t)(0x40 | stored_count >> 8), (uint8_t)stored_count}, 2);
    return to;
}

/* False if the registers need the dense encoding. */
static bool store_sparse(const struct hll_union *all, struct hll *hll)
{
    uint8_t *to = hll->bytes + HLL_HEADER_BYTES;

    for (size_t index = 0; index < HLL_REGISTERS;) {
        struct register_run run = {all->registers[index], 0};

        for (; index < HLL_REGISTERS && all->registers[index] == run.value &&
               (!run.value || run.count < MAX_VALUE_RUN);
             index++)
            run.count++;
        to = write_run(to, run);
        if (run.value > MAX_SPARSE_VALUE || to > hll->bytes + MAX_SPARSE_BYTES)
            return false;
    }
    hll->bytes[ENCODING_AT] = SPARSE;
    hll->len = (size_t)(to - hll->bytes);
    return true;
}

void hll_init(struct hll *hll)
{
    memcpy(memset(hll->bytes, 0, HLL_HEADER_BYTES), MAGIC, strlen(MAGIC));
    hll->bytes[ENCODING_AT] = SPARSE;
    hll->len =
        (size_t)(write_run(hll->bytes + HLL_HEADER_BYTES, (struct register_run){0, HLL_REGISTERS}) -
                 hll->bytes);
}

/* Unions. */

bool hll_union_add(struct hll_union *all, const struct hll *hll)
{
    size_t index = 0;

    if (hll->bytes[ENCODING_AT] == DENSE) {
        all->has_dense = true;
        add_dense(all, hll);
        return true;
    }
    for (size_t at = HLL_HEADER_BYTES; at < hll->len;) {
        struct register_run run = read_run(hll, &at);

        if (!run.count || run.count > HLL_REGISTERS - index)
            return false;
        for (size_t i = index; run.value && i < index + run.count; i++)
            all->registers[i] = (uint8_t)MAX(all->registers[i], run.value);
        index += run.count;
    }
    return index == HLL_REGISTERS;
}

void hll_union_store(const struct hll_union *all, struct hll *hll)
{
    if (all->has_dense || !store_sparse(all, hll))
        store_dense(all, hll);
    hll_mark_stale(hll->bytes);
}

/* The estimator, with its functions sigma and tau, is from Otmar Ertl, "New cardinality estimation
 * algorithms for HyperLogLog sketches" (2017). Both series are summed until they stop changing. */

static double sigma(double x)
{
    double sum = x, previous = -1, weight = 1;

    if (x == 1)
        return INFINITY;
    while (sum != previous) {
        previous = sum;
        x *= x;
        sum += x * weight;
        weight *= 2;
    }
    return sum;
}

static double tau(double x)
{
    double sum = 1 - x, previous = -1, weight = 1;

    if (x == 0 || x == 1)
        return 0;
    while (sum != previous) {
        previous = sum;
        x = sqrt(x);
        weight /= 2;
        sum -= (1 - x) * (1 - x) * weight;
    }
    return sum / 3;
}

uint64_t hll_union_count(const struct hll_union *all)
{
    const double m = HLL_REGISTERS;
    unsigned histogram[REGISTER_MASK + 1] = {0}, zeros = 0;

    /* In a small HyperLogLog nearly all registers are zero. */
    for (const uint8_t *at = all->registers; at < all->registers + HLL_REGISTERS; at += ZERO_RUN) {
        if (memcmp(at, (uint8_t[ZERO_RUN]){0}, ZERO_RUN) == 0) {
            zeros += ZERO_RUN;
            continue;
        }
        for (size_t i = 0; i < ZERO_RUN; i++)
            histogram[at[i]]++;
    }
    histogram[0] += zeros;

    double z = m * tau((m - histogram[COUNTED_BITS + 1]) / m);

    for (size_t value = COUNTED_BITS; value; value--)
        z = (z + histogram[value]) / 2;
    z += m * sigma(histogram[0] / m);
    return (uint64_t)MIN(0.5 / M_LN2 * m * m / z + 0.5, 0x1p62);
}

/* Adding. */

/* Austin Appleby's MurmurHash64A, with the seed that the format requires. */
static uint64_t hash_element(struct slice element)
{
    const uint64_t multiplier = 0xc6a4a7935bd1e995, seed = 0xadc83b19;
    uint64_t hash = seed ^ element.len * multiplier, word;

    for (; element.len >= sizeof word; element = slice_from(element, sizeof word)) {
        memcpy(&word, element.data, sizeof word);
        word *= multiplier;
        hash = (hash ^ (word ^ word >> 47) * multiplier) * multiplier;
    }
    if (element.len) {
        word = 0;
        memcpy(&word, element.data, element.len);
        hash = (hash ^ word) * multiplier;
    }
    hash = (hash ^ hash >> 47) * multiplier;
    return hash ^ hash >> 47;
}

static enum hll_result raise_dense(struct hll *hll, size_t index, unsigned value)
{
    if (dense_get(hll, index) >= value)
        return HLL_UNCHANGED;
    dense_set(hll, index, value);
    return HLL_CHANGED;
}

OUT_OF_LINE static enum hll_result make_dense_and_raise(struct hll *hll, size_t index,
                                                        unsigned value)
{
    struct hll_union all = {0};

    if (!hll_union_add(&all, hll))
        return HLL_CORRUPT;
    store_dense(&all, hll);
    return raise_dense(hll, index, value);
}

/* Cuts the run that has the register in three: before it, the register, and after it. */
static enum hll_result raise_sparse(struct hll *hll, size_t index, unsigned value)
{
    size_t start, end = HLL_HEADER_BYTES, before = index;
    struct register_run run = {0};
    uint8_t split[MAX_SPLIT_BYTES], *split_end = split;

    do {
        if (end == hll->len)
            return HLL_CORRUPT;
        before -= run.count;
        start = end;
        run = read_run(hll, &end);
    } while (before >= run.count);
    if (run.value >= value)
        return HLL_UNCHANGED;
    split_end = write_run(split_end, (struct register_run){run.value, before});
    split_end = write_run(split_end, (struct register_run){value, 1});
    split_end = write_run(split_end, (struct register_run){run.value, run.count - before - 1});

    size_t split_len = (size_t)(split_end - split), len = hll->len - (end - start) + split_len;

    if (value > MAX_SPARSE_VALUE || len > MAX_SPARSE_BYTES)
        return make_dense_and_raise(hll, index, value);
    memmove(hll->bytes + start + split_len, hll->bytes + end, hll->len - end);
    memcpy(hll->bytes + start, split, split_len);
    hll->len = len;
    return HLL_CHANGED;
}

enum hll_result hll_add(struct hll *hll, struct slice element)
{
    uint64_t hash = hash_element(element);
    size_t index = hash % HLL_REGISTERS;
    unsigned value = lowest_bit(hash >> INDEX_BITS | BIT(COUNTED_BITS)) + 1;

    return hll->bytes[ENCODING_AT] == DENSE ? raise_dense(hll, index, value)
                                            : raise_sparse(hll, index, value);
}
