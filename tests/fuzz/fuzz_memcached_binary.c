#include "tests/fuzz/support/memcached.h"

void fuzz(struct slice input)
{
    if (input.len && *input.data == '\x80')
        check_splits(&memcached_parser, stretch(input));
}
