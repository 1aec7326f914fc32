/* Compressing the values of large hashes and lists, each by itself. The result has the blocks of
 * shard/compressed.h, and no header: the element's record has the plain length and the dictionary.
 * This needs the lock of the collection's shard. */
#pragma once

#include "store/collection/paged_slice.h"
#include "store/core/internal.h"

#define MIN_COMPRESSED_ELEMENT 128 /* a shorter one would not save the cost of its reference */

struct encoded_element {
    char *memory;      /* of the result, for the caller to store_free(); NULL if it stays plain */
    bool is_untried;   /* a later try may do better */
    bool lacks_memory; /* that is why; otherwise its kind awaits a training */
};

/* Makes a plain `*value` compressed, if that pays. It may evict. While its kind is being sampled,
 * the training gets the value only if it `is_sample`. */
struct encoded_element element_encode(struct store_session *session, uint64_t key_hash,
                                      struct paged_slice *value, bool is_sample);
