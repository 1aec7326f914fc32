/* The parts that text and meta commands have in common. */
#pragma once

#include "protocol/memcached/parser.h"

/* Reads a number as memcached does: spaces and a plus sign may come first, and a space ends it. */
bool mc_parse_number(struct slice text, uint64_t *number);
bool mc_parse_flags(struct slice text, uint32_t *flags);
bool mc_parse_expiry(struct slice text, int64_t *expiry);
bool mc_parse_size(struct slice text, size_t *size);

/* Takes the `size` bytes and the line end that follow a command's line. */
enum mc_progress mc_parse_data(struct mc_parse *parse, size_t size);
