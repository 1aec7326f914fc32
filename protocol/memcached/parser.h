/* Bytes to memcached requests. A connection's first byte says whether it speaks binary or text.
 *
 * Each key of a text "get" is a request of its own, so a list of any length takes no memory. Bad
 * input is a request too, whose verb is MC_REFUSE or whose `refusal` is set.
 *
 * The parser allocates nothing and never changes its input. To parse a request again, put back
 * the state from before it. */
#pragma once

#include "protocol/memcached/message.h"

#define MC_MAX_LINE ((size_t)8 << 10) /* but for a list of keys */
#define MC_MAX_CREDENTIALS ((size_t)1 << 10)

enum mc_position { MC_AT_START, MC_AT_PACKET, MC_AT_LINE, MC_IN_LIST, MC_IN_BAD_LINE };

/* Starts as zeros. */
struct mc_parser {
    enum mc_position position;
    unsigned list_options;
    int64_t list_expiry;
    size_t to_skip; /* bytes to pass over first */
};

struct mc_limits {
    size_t value;
    bool needs_auth; /* has yet to give the password */
};

enum mc_progress {
    MC_PARSED,     /* a request, in `length` bytes */
    MC_PASSED,     /* `length` bytes that ask for nothing */
    MC_INCOMPLETE, /* the request has at least `length` bytes */
};

/* One call of the parser. The request points into the input, or into `key_space`. */
struct mc_parse {
    struct mc_parser *parser;
    struct slice input; /* not empty */
    struct mc_limits limits;
    char *key_space; /* MC_MAX_KEY bytes, for a key in base64 */
    struct mc_request *request;
    size_t length;

    /* Set with MC_INCOMPLETE if the input ends within a value. */
    size_t value_offset, value_len;
    /* Given: so many bytes have been cut from the start of the request's value, and are not in the
     * input. The request's `value` is then the rest. */
    size_t cut;
};

enum mc_progress mc_parse(struct mc_parse *parse);

/* An error ends a list of keys. This has the parser pass over the line, from where the request
 * began. False if no more of a list follows the request. */
bool mc_abandon_list(struct mc_parser *parser, const struct mc_request *request);
