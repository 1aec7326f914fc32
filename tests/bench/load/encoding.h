/* Requests and the replies they must get, as byte patterns with gaps for the key and value.
 *
 * Key number 42 is "key:000000000042". Its value is noise seeded by those digits, so a damaged
 * reply, or one that belongs to another key, is always caught. No server can compress the values,
 * as one with a dictionary could if they all had the same noise. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { KEY_DIGITS = 12 };

struct pattern {
    char *bytes;
    size_t length;
    size_t key_at, value_at; /* where the digits and the value go; 0 if nowhere */
    size_t value_bytes;
    size_t given_bytes; /* at the start of the value, the same for every key */
};

/* A batch is `opening`, a `get` or `set` for each key, then `closing`. Its reply is framed in the
 * same way. The frames are empty unless the batch is a single multi-key read. */
struct wire {
    struct pattern opening, get, set, closing;
    struct pattern reply_opening, hit, miss, stored, reply_closing;
    const char *refusal; /* the start of the error that a full server gives for a write */
};

struct wire_format {
    size_t value_bytes;
    uint64_t deadline;  /* of each write, in Unix seconds; 0 for none */
    uint64_t multi_get; /* keys in one read command; 0 for a command per key */
    bool classic_get;   /* memcached's `get` for a single key, in place of `mg` */
};

struct wire wire_resp(struct wire_format format);
struct wire wire_memcached(struct wire_format format);

/* Makes every value of the wire start with these bytes. At least KEY_DIGITS must be left. */
void wire_give_value(struct wire *wire, const char *bytes, size_t length);

void key_to_digits(uint64_t key, char digits[KEY_DIGITS]);

/* Returns the end of what it wrote. */
char *pattern_write(const struct pattern *pattern, const char digits[KEY_DIGITS], char *to);

/* `bytes` must hold the pattern's whole length. */
bool pattern_matches(struct pattern *pattern, const char digits[KEY_DIGITS], const char *bytes);
