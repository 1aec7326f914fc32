#include "tests/integration/soak/value.h"

#include <stdlib.h>
#include <string.h>

#include "tests/integration/support/random.h"
#include "tests/integration/support/records.h"

enum { DIGITS = 8, HEADER = 2 * DIGITS, STARTS = MIB };

static char sources[VALUE_SOURCES][STARTS + MAX_VALUE];

void values_init(void)
{
    struct random random = random_seeded();

    for (size_t i = 0; i < sizeof(*sources); i++)
        sources[0][i] = (char)('0' + random_below(&random, 64));
    for (unsigned topic = 1; topic < VALUE_SOURCES; topic++)
        record_write(sources[topic], sizeof(*sources), topic, 0);
}

static const char *body(const char *name, uint32_t stamp)
{
    struct random hash = {stamp};

    for (; *name; name++)
        hash.state = random_next(&hash) + *name;
    return sources[stamp % VALUE_SOURCES] + random_below(&hash, STARTS);
}

void value_write(char *value, const char *name, uint32_t stamp, size_t size)
{
    snprintf(value, HEADER + 1, "%08x%08x", stamp, (uint32_t)size);
    memcpy(value + HEADER, body(name, stamp), size - HEADER);
    value[size] = '\0';
}

uint32_t value_stamp(const char *name, struct bytes value)
{
    char header[HEADER + 1] = "";

    if (value.size < MIN_VALUE || value.size > MAX_VALUE)
        return 0;
    uint64_t both = strtoull(memcpy(header, value.data, HEADER), NULL, 16);
    uint32_t stamp = (uint32_t)(both >> 32);

    if ((uint32_t)both != value.size ||
        memcmp(value.data + HEADER, body(name, stamp), value.size - HEADER) != 0)
        return 0;
    return stamp;
}
