/* The range of zstd's code is empty when libzstd was built for link-time optimisation. */
#include "store/compression.h"
#include "tests/unit/support/unit.h"

/* These take the place of the symbols in zstd.ld. */
char zstd_code_start[1];
extern char zstd_code_end[1] __attribute__((alias("zstd_code_start")));

TEST(an_empty_range_has_no_bytes)
{
    assert_int_equal(store_zstd_bytes(), 0);
}
