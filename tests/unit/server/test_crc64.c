/* The checksum of Redis's formats, against its definition. */
#include "server/rdb/crc64.h"
#include "tests/unit/support/unit.h"

static uint64_t crc_by_bits(uint64_t crc, const uint8_t *bytes, size_t len)
{
    for (size_t bit = 0; bit < 8 * len; bit++)
        crc = crc >> 1 ^ ((crc ^ bytes[bit / 8] >> bit % 8) & 1 ? 0x95ac9329ac4bc9b5 : 0);
    return crc;
}

TEST(the_checksum_is_right_for_every_length_and_start)
{
    uint8_t bytes[300];

    assert_int_equal(crc64(0, "123456789", 9), 0xe9c6d914c4b8d9ca);
    for (size_t at = 0; at < sizeof bytes; at++)
        bytes[at] = (uint8_t)random_bits();
    for (size_t at = 0; at <= sizeof bytes; at++) {
        uint64_t start = random_bits();

        assert_int_equal(crc64(start, bytes + at, sizeof bytes - at),
                         crc_by_bits(start, bytes + at, sizeof bytes - at));
    }
}
