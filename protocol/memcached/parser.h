/* Parses memcached requests. A connection's first byte selects the binary or the text protocol.
 *
 * Each key of a text "get" is a request of its own, so a list of any length takes no memory. Bad
 * input is a request too, whose verb is MC_REFUSE or whose `refusal` is set.
 *
 * A refused request is answered only when its data has been skipped: a proxy takes a reply to a
 * request that it is still sending for a fault of the server. So it is parsed as two: the request
 * itself, which gets no reply, and an MC_END_OF_REFUSED at its last byte, which gets the error.
 *
 * The parser allocates nothing and never changes its input. To parse a request again, restore the
 * mc_parser that preceded it. */
#pragma once

#include "protocol/memcached/message.h"

#define MC_MAX_LINE ((size_t)8 << 10) /* a list of keys may be longer */
#define MC_MAX_CREDENTIALS ((size_t)1 << 10)

enum mc_position { MC_AT_START, MC_AT_PACKET, MC_AT_LINE, MC_IN_LIST, MC_IN_BAD_LINE };

/* A connection's parser state, which starts zeroed. */
struct mc_parser {
    enum mc_position position;
    union {
        unsigned list_options;
        enum mc_status refusal; /* while skipping; MC_OK if the client wants no reply */
    };
    union {
        int64_t list_expiry;
        const char *error_detail; /* while skipping, in the text and meta protocols */
        struct {                  /* while skipping, in the binary protocol */
            uint32_t opaque;
            uint8_t opcode;
        };
    };
    size_t to_skip; /* input bytes to skip before the next request */
};

struct mc_limits {
    size_t value;
    bool needs_auth; /* the client has not authenticated */
};

enum mc_progress {
    MC_PARSED,     /* a request, in `length` bytes */
    MC_SKIPPED,    /* `length` bytes to skip, which hold no request */
    MC_INCOMPLETE, /* the request has at least `length` bytes */
};

/* The arguments and results of one mc_parse(). The request points into the input, or into
 * `key_space`. */
struct mc_parse {
    struct mc_parser *parser;
    struct slice input; /* not empty */
    struct mc_limits limits;
    char *key_space; /* MC_MAX_KEY bytes, for a key in base64 */
    struct mc_request *request;
    size_t length;

    /* Set with MC_INCOMPLETE if the input ends within a value. */
    size_t value_offset, value_len;
    /* Set by the caller: the number of bytes that it has removed from the start of the request's
     * value, which are not in the input. The request's `value` is then the remainder. */
    size_t cut;
};

/* Parses at most one request, and sets `parse->length`. Never fails: bad input yields a refused
 * request. */
enum mc_progress mc_parse(struct mc_parse *parse);

/* Ends a list of keys after an error: the parser will skip the rest of the line, starting from
 * where `request` began. Returns false, and does nothing, if `request` is not in a list or is its
 * last key. */
bool mc_abandon_list(struct mc_parser *parser, const struct mc_request *request);
