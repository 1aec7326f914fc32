#include "protocol/memcached/fields.h"

#include "protocol/memcached/syntax.h"

#define MAX_EXPIRY UINT32_MAX

static bool is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

bool mc_parse_number(struct slice text, uint64_t *number)
{
    const char *at = text.data, *end = at + text.len;
    uint64_t value = 0;

    while (at < end && is_space(*at))
        at++;
    at += at < end && *at == '+';

    const char *digits = at;

    for (; at < end && *at >= '0' && *at <= '9'; at++) {
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, *at - '0', &value))
            return false;
    }
    *number = value;
    return at > digits && (at == end || is_space(*at));
}

bool mc_parse_flags(struct slice text, uint32_t *flags)
{
    uint64_t number;

    if (!mc_parse_number(text, &number) || number > UINT32_MAX)
        return false;
    *flags = (uint32_t)number;
    return true;
}

bool mc_parse_expiry(struct slice text, int64_t *expiry)
{
    bool is_negative = text.len && *text.data == '-';
    uint64_t number;

    if (!mc_parse_number(slice_from(text, is_negative), &number) || number > INT64_MAX)
        return false;
    *expiry = number > MAX_EXPIRY ? MAX_EXPIRY : (int64_t)number;
    *expiry *= is_negative ? -1 : 1;
    return true;
}

bool mc_parse_size(struct slice text, size_t *size)
{
    uint64_t number;

    if (!mc_parse_number(text, &number) || number > INT32_MAX - 2)
        return false;
    *size = number;
    return true;
}

enum mc_progress mc_parse_data(struct mc_parse *parse, size_t size)
{
    struct mc_request *request = parse->request;

    if (request->verb != MC_REFUSE && size > parse->limits.value)
        request->refusal = MC_TOO_LARGE;
    size -= parse->cut;
    if (request->refusal)
        return mc_skip_refused(parse, size + 2);
    if (parse->input.len < parse->length + size + 2) {
        parse->value_offset = parse->length;
        parse->value_len = size;
        return mc_need(parse, parse->length + size + 2);
    }
    request->value = (struct slice){parse->input.data + parse->length, size};
    parse->length += size + 2;
    return memcmp(request->value.data + size, "\r\n", 2)
               ? mc_refuse_invalid(request, "bad data chunk")
               : MC_PARSED;
}
