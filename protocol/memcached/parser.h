/* Bytes to memcached requests. A connection's first byte says whether it speaks binary or text.
 *
 * Each key of a text "get" is a request of its own, so a list of any length takes no memory. Bad
 * input is a request too, whose verb is MC_REFUSE or whose `refusal` is set.
 *
 * The parser allocates nothing and never changes its input. To parse a request again, put back
 * the state from before it. */
#pragma once

#include "protocol/memcached/state.h"

enum mc_progress mc_parse(struct mc_parse *parse);

/* An error ends a list of keys. This has the parser pass over the line, from where the request
 * began. False if no more of a list follows the request. */
bool mc_abandon_list(struct mc_parser *parser, const struct mc_request *request);
