#pragma once

#include "protocol/memcached/parser.h"
#include "tests/fuzz/support/splits.h"

/* Also checks that it can be rewound, and that each request can be answered. */
extern const struct stream_parser memcached_parser;
