/* Hashes from a snapshot. Each is written as its count less one, its widths, rows and payload. */
#include <string.h>

#include "store/collection/packed_check.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/unit.h"

#define IS_VALID(literal) is_valid(literal, sizeof(literal) - 1)

static bool is_valid(const char *bytes, size_t len)
{
    struct fixture f = fixture_open(4 * MIB, 1, store_policies);
    char *value = memcpy(test_calloc(1, len + PACKED_OVERREAD), bytes, len);
    bool result = packed_hash_is_valid(&(struct collection){0}, f.session, value, len);

    test_free(value);
    fixture_close(&f);
    return result;
}

TEST(the_lengths_must_add_up_unless_there_is_slack)
{
    assert_true(IS_VALID("\1\5\1\2\1\2kxxlyy"));
    assert_false(IS_VALID("\1\5\1\2\1\2kxxly"));
    assert_false(IS_VALID("\1\5\1\2\1\2kxxlyy-"));
    assert_true(IS_VALID("\1\205\1\2\1\2kxxlyy-"));
    assert_false(IS_VALID("\1\205\1\2\1\2kxxly"));
    assert_false(IS_VALID("\377\5\1\2\1\2kxxlyy"));
}

TEST(no_field_may_repeat_among_few_or_many)
{
    assert_false(IS_VALID("\1\5\1\2\1\2kxxkyy"));
    assert_true(IS_VALID("\10\1\1\1\1\1\1\1\1\1\1klmnopqrs"));
    assert_false(IS_VALID("\10\1\1\1\1\1\1\1\1\1\1klmnopqrl"));
}
