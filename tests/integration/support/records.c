#include "tests/integration/support/records.h"

#include <stdint.h>

enum { PHRASES = 256, PHRASE_BYTES = 20, UNIQUE_BYTES = 2, LETTERS = 26 };

static uint64_t mix(uint64_t bits)
{
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

/* A value is a series of its topic's phrases, each followed by a few digits of its own. */
void record_write(char *to, size_t size, unsigned topic, unsigned number)
{
    for (size_t at = 0; at < size;) {
        uint64_t choice = mix((uint64_t)number << 32 | (at + 1));
        uint64_t phrase = mix(((uint64_t)topic + 1) * PHRASES + choice % PHRASES);

        for (size_t i = 0; i < PHRASE_BYTES && at < size; i++, phrase = phrase * 48271 + 11)
            to[at++] = (char)('a' + (phrase >> 32) % LETTERS);
        for (size_t i = 0; i < UNIQUE_BYTES && at < size; i++)
            to[at++] = (char)('0' + (choice >>= 8) % 10);
    }
    if (size)
        to[0] = "{<a"[topic % RECORD_STARTS];
}
