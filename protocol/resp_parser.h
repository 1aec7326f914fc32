/* Bytes to requests: RESP arrays of bulk strings, and inline commands.
 *
 * The parser allocates nothing and never changes its input, so a request may be parsed again. */
#pragma once

#include <stdint.h>

#include "protocol/slice.h"

#define RESP_MAX_LINE ((size_t)64 << 10)
#define RESP_MAX_BULK ((size_t)512 << 20)

enum parse_result {
    PARSE_REQUEST,    /* `argc` arguments, in `length` bytes */
    PARSE_NOTHING,    /* `length` bytes that ask for nothing */
    PARSE_NEED_MORE,  /* the request is incomplete, and has at least `length` bytes */
    PARSE_NEED_SPACE, /* it is complete, but needs room for `argc` arguments and `text_len` bytes */

    /* Found at the declared length. The parser then passes over the rest of the request. */
    PARSE_BULK_TOO_LONG,
    PARSE_REQUEST_TOO_LONG,

    PARSE_MALFORMED, /* `error` says how; nothing after it can be understood */
};

/* What is remembered of an incomplete request, so that its start is not read again and again.
 * Zero it to start afresh. */
struct resp_parser {
    size_t offset; /* of the next argument; while discarding, how far away that is */
    uint32_t args_left;
    bool discarding;
};

struct resp_limits {
    size_t bulk, request;
    bool needs_auth; /* has yet to authenticate: anything but a short request is malformed */
};

/* Where a request's arguments go. They point into the input or, if inline, into `text`. */
struct resp_space {
    struct slice *argv;
    size_t args;
    char *text;
    size_t text_len;
};

struct resp_parsed {
    size_t length, argc, text_len;
    char error[40];
};

/* Gives up an incomplete array: `length` bytes are done with, and the parser passes over the rest.
 * False if it has not got far enough into one to know where that ends. */
bool resp_abandon(struct resp_parser *parser, struct resp_parsed *parsed);

/* `input` starts at a request, or where the last result's `length` ended. */
enum parse_result resp_parse(struct resp_parser *parser, struct slice input,
                             const struct resp_limits *limits, const struct resp_space *space,
                             struct resp_parsed *parsed);

/* The argument at which an incomplete array has stopped. */
struct partial_request {
    struct slice name; /* the first argument, if that is whole */
    size_t argc, arg;
    size_t arg_offset, arg_len; /* of its bytes in the input; zeros until its length has come */
};

/* After PARSE_NEED_MORE. False if the input is not an array that has got as far as an argument. */
bool resp_describe(const struct resp_parser *parser, struct slice input,
                   struct partial_request *partial);
/* Rewrites the declared length of that argument as a lower one. Returns where its bytes now start,
 * which may be earlier. */
size_t resp_shorten_arg(const struct resp_parser *parser, char *input, size_t len);
