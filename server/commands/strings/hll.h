/* A HyperLogLog in Redis's format, so that one read with GET from either server works in the other.
 *
 *     | "HYLL" | encoding | 3 unused | cached count: 8, top bit set if stale | registers |
 *
 * There are 16,384 registers. The dense encoding packs them in 6 bits each, lowest bit first. The
 * sparse one is a sequence of runs:
 *
 *     00llllll            1 to 64 zeros
 *     01llllll llllllll   1 to 16,384 zeros
 *     1vvvvvll            1 to 4 registers with a value of 1 to 32
 *
 * A client can write any bytes to the string, so nothing in it is trusted. */
#pragma once

#include <stdint.h>

#include "protocol/slice.h"

#define HLL_REGISTERS 16384
#define HLL_HEADER_BYTES 16
/* The longest valid sparse form: a two-byte run for each register. */
#define HLL_MAX_BYTES (HLL_HEADER_BYTES + 2 * HLL_REGISTERS)

struct hll {
    size_t len;
    uint8_t bytes[HLL_MAX_BYTES];
};

/* The registers of a union of HyperLogLogs. Starts as zeros. */
struct hll_union {
    uint8_t registers[HLL_REGISTERS];
    bool has_dense;
};

enum hll_result { HLL_UNCHANGED, HLL_CHANGED, HLL_CORRUPT };

void hll_init(struct hll *hll);
/* Checks the header of a string of `len` bytes. The other functions expect a valid one. */
bool hll_header_is_valid(const uint8_t *header, size_t len);

/* False if the header's count is stale. */
bool hll_cached_count(const uint8_t *header, uint64_t *count);
void hll_cache_count(uint8_t *header, uint64_t count);
void hll_mark_stale(uint8_t *header);

enum hll_result hll_add(struct hll *hll, struct slice element);

/* False if the HyperLogLog is corrupt. */
bool hll_union_add(struct hll_union *all, const struct hll *hll);
uint64_t hll_union_count(const struct hll_union *all);
/* Replaces the registers of `hll` with those of the union. */
void hll_union_store(const struct hll_union *all, struct hll *hll);
