/* Random commands from templates, such as "SET {key} {value} {set-option}*".
 *
 *     {name}     one of that rule's choices, itself a template
 *     {name}?    the same, or nothing
 *     {name}*    up to three of them
 *     {serial}   six digits that never come again, in no order
 *     %0a        a byte in hexadecimal
 *     word~900   the word, and 900 bytes of padding
 *     ''         an empty argument
 */
#pragma once

#include "tests/integration/support/harness.h"

struct rule {
    const char *name;
    const char *choices; /* separated by '|'; a choice that is repeated comes up more often */
};

struct grammar {
    const struct rule *rules; /* ends with an empty one; adds to, or hides, the common rules */
    struct random random;
    unsigned serials;
};

enum { MAX_COMMAND = 1024 };

/* Leaves only words, escapes and spaces. */
void grammar_expand(struct grammar *grammar, const char *template, char command[MAX_COMMAND]);

/* Adds a typical mistake: an argument too few, one too many, or a name in mixed case. */
void grammar_garble(struct grammar *grammar, char command[MAX_COMMAND]);

/* Decodes a word's %0a and '' in place, and returns its size. */
size_t grammar_unescape(char *word);

/* Writes an expanded command as a RESP request. */
void grammar_encode(const char *command, FILE *request);
