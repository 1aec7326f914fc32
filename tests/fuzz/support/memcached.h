#pragma once

#include "protocol/memcached/parser.h"
#include "tests/fuzz/support/splits.h"

/* The memcached parser. Also checks that it can be rewound, and that each request has a reply. */
extern const struct stream_parser memcached_parser;
