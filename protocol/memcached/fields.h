/* Parsers for the fields that text and meta commands share. Those that return a bool return false
 * if the field is invalid or out of range. */
#pragma once

#include "protocol/memcached/parser.h"

/* Reads a number as memcached does: spaces and a plus sign may come first, and a space ends it. */
bool mc_parse_number(struct slice text, uint64_t *number);
bool mc_parse_flags(struct slice text, uint32_t *flags);
bool mc_parse_expiry(struct slice text, int64_t *expiry);
bool mc_parse_size(struct slice text, size_t *size);

/* Consumes the data block, `size` bytes and a CRLF, that follows a command line. If the request is
 * refused or the value is too large, the block is skipped as it arrives. Returns MC_INCOMPLETE if
 * more input is needed. */
enum mc_progress mc_parse_data(struct mc_parse *parse, size_t size);
