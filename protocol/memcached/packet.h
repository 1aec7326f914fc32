/* The binary protocol. A packet is a header, extras, a key and a value; numbers are big-endian.
 *
 *     | magic | opcode | key length | extras length | 0 | status | body length | opaque | CAS |
 *     0       1        2            4               5   6        8             12       16    24
 */
#pragma once

#include <endian.h>
#include <stdint.h>
#include <string.h>

#define HEADER 24
#define MC_BINARY_REQUEST 0x80
#define MC_BINARY_RESPONSE 0x81

static inline uint64_t get_number(const char *from, size_t bytes)
{
    uint64_t number = 0;

    memcpy((char *)&number + sizeof number - bytes, from, bytes);
    return be64toh(number);
}

static inline void put_number(char *to, size_t bytes, uint64_t number)
{
    number = htobe64(number);
    memcpy(to, (char *)&number + sizeof number - bytes, bytes);
}
