/* Splitting a line into words, with redis-cli's quoting: "double" quotes take \n, \r, \t, \b, \a
 * and \xHH; 'single' quotes take only \'. A closing quote must end its word. */
#pragma once

#include "protocol/slice.h"

enum word_result { WORD_FOUND, WORD_NONE_LEFT, WORD_UNBALANCED };

/* Takes the next word off `line`, decodes it to `to`, and sets `*len` to its length. `to` need be
 * no longer than the line; if it is NULL the word is only measured. */
enum word_result next_word(struct slice *line, char *to, size_t *len);
