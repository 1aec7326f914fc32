/* Reading and setting a key's deadline. A function that returns false has answered the client. */
#pragma once

#include "server/dispatch/call.h"

#define TIME_USAGE "EX seconds|PX milliseconds|EXAT unix-seconds|PXAT unix-milliseconds"

enum time_form {
    IN_MSEC = 0,
    IN_SECONDS = 1 << 0,
    AS_DATE = 1 << 1, /* counted from the epoch, not from now */
};

enum time_range { ANY_TIME, POSITIVE_TIME };

enum condition { IF_NONE = 1 << 0, IF_SOME = 1 << 1, IF_LATER = 1 << 2, IF_SOONER = 1 << 3 };

extern const char *const condition_words[]; /* for parse_keywords() */

/* True if the deadline `old`, which may be none, is to be replaced. */
bool conditions_hold(unsigned conditions, msec_t old, msec_t deadline);

/* Converts a time in this `form` to the server's clock. A past time may be zero or negative. */
bool deadline_or_error(struct call *call, struct slice text, unsigned form, enum time_range range,
                       msec_t *deadline);

/* Gives an existing key a deadline, or deletes the key if the deadline has passed. */
bool expire_or_error(struct call *call, const struct store_key *key, const struct store_item *item,
                     msec_t deadline);
bool persist_or_error(struct call *call, const struct store_key *key,
                      const struct store_item *item);
