#include "server/commands/strings/string_access.h"

#include "protocol/number.h"

bool find_string_or_error(struct call *call, size_t at, struct store_item *item)
{
    struct store_key key = call_key(call, at);

    if (!store_get(call->store, &key, item))
        *item = (struct store_item){0};
    return string_or_error(call, &item->attrs);
}

bool read_string_or_error(struct call *call, size_t at, struct store_item *item)
{
    bool is_string = find_string_or_error(call, at, item);

    call_count_read(call, item->ref);
    return is_string;
}

/* Removes the run from the start of the expected bytes, if it matches them. */
static bool match_run(void *context, const char *bytes, size_t len)
{
    struct slice *expected = context;

    if (memcmp(expected->data, bytes, len) != 0)
        return false;
    *expected = slice_from(*expected, len);
    return true;
}

bool value_equals(const struct call *call, const struct store_item *item, struct slice bytes)
{
    if (item->size != bytes.len)
        return false;
    store_each_run(call->store, item, 0, item->size, match_run, &bytes);
    return !bytes.len;
}

char *copy_value_or_error(struct call *call, const struct store_item *item)
{
    char *copy = call_alloc_or_error(call, item->size);

    if (copy && item->size)
        store_read(call->store, item, 0, item->size, copy);
    return copy;
}

bool bit_offset_or_error(struct call *call, struct slice text, unsigned unit, uint64_t *offset)
{
    int64_t units;

    if (!parse_int(text, &units) || __builtin_mul_overflow(units, unit, offset) ||
        *offset / 8 >= STORE_MAX_VALUE)
        return call_error(call, "ERR bit offset is not an integer or out of range");
    return true;
}
