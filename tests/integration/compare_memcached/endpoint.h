/* An endpoint is one of the two servers under comparison. A dialect is one of the three protocols.
 *
 * A command is a line of words from the grammar, and its second word is the key. A dialect encodes
 * it as a request, and turns the reply into a transcript that must be equal for both endpoints. CAS
 * numbers differ between servers, so a transcript says only whether one is new, and a command
 * refers to one by age: $0 is the latest that this endpoint returned for the key, $1 the one
 * before. */
#pragma once

#include "tests/integration/compare/grammar.h"

enum { CAS_KEPT = 2, MAX_WORDS = 32 };

struct endpoint {
    struct server address;
    struct wire *wire;
    uint32_t tomorrow;                     /* the Unix time that ^ stands for */
    uint64_t cas[UINT8_MAX + 1][CAS_KEPT]; /* by a key's first byte, the latest first */
};

struct words {
    size_t count;
    char *at[MAX_WORDS];
};

struct dialect {
    const struct rule *rules;
    const char *const *script;   /* templates that are sent first, in order, and a NULL */
    const char *const *commands; /* the same, but drawn at random */
    const char *probe;           /* shows what the commands have changed */
    const char *flush;

    /* After `error`, plrud skips the rest of the request and stays in sync. memcached may lose
     * sync, in which case its transcript ends with an extra `peer_suffix`. */
    struct {
        const char *error, *peer_suffix;
    } desync;

    /* False if the server hung up. */
    bool (*ask)(struct endpoint *endpoint, struct words command, FILE *transcript);
    const char *differing_counter; /* in `stats`, or NULL */
};

extern const struct dialect text_dialect, meta_dialect, binary_dialect;

/* Returns the transcript, for the caller to free. */
char *endpoint_ask(struct endpoint *endpoint, const struct dialect *dialect, const char *command);

/* Returns the CAS number for `name`, which is $0 or $1. If none was recorded, returns a number that
 * no key has. */
uint64_t endpoint_cas(const struct endpoint *endpoint, const char *key, const char *name);

/* Remembers a CAS number from a reply, and returns what the transcript calls it. */
const char *endpoint_note_cas(struct endpoint *endpoint, const char *key, uint64_t cas);

/* Splits the line at spaces, in place. */
struct words split_words(char *line);

/* Bytes as a word of a transcript. Spaces after a number are dropped: memcached pads one that has
 * become shorter, and its manual says not to rely on that. */
void transcribe_value(const char *value, size_t size, FILE *transcript);

/* The `ask` function of the text and meta dialects. */
bool ask_in_lines(struct endpoint *endpoint, struct words command, FILE *transcript);
