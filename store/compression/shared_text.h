/* Finds the text that the values of many keys have in common. A dictionary may hold nothing else,
 * because it outlives those values, in memory and in snapshots. */
#pragma once

#include "store/shard/compressed.h"

#define MIN_SHARERS 8 /* the distinct keys whose values must contain the whole of a run of text */
#define MAX_SAMPLE (4 * KIB)

struct shared_text;

/* The memory for a search among the first `capacity` bytes of samples: about three times as much.
 * It must be aligned to 8 bytes. */
size_t shared_text_bytes(size_t capacity);
struct shared_text *shared_text_in(void *memory, size_t capacity);

/* The MAX_SAMPLE bytes that stand for a longer value: its start, middle and end in turn. */
static inline const char *sample_of(const char *value, size_t len, size_t turn)
{
    return value + (len - MIN(len, MAX_SAMPLE)) * (turn % 3) / 2;
}

/* Counts the runs that a value or an element contains, at most once for each key. Returns false
 * once more values would add little. */
bool shared_text_add(struct shared_text *text, uint64_t key_hash, const char *value, size_t len,
                     bool is_element);

/* True if the latest values have brought no new shared text. */
bool shared_text_is_idle(const struct shared_text *text);

/* Ends the search, and returns the total length of the most useful runs, at most `max_len`. */
size_t shared_text_choose(struct shared_text *text, size_t max_len);
/* Writes those runs, the most useful last. `len` is what shared_text_choose() returned. */
void shared_text_copy(const struct shared_text *text, char *to, size_t len);
