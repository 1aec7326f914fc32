#include "protocol/memcached/syntax.h"

#define LATEST_EXPIRY UINT32_MAX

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
    *expiry = number > LATEST_EXPIRY ? LATEST_EXPIRY : (int64_t)number;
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

static enum mc_progress pass_unwanted(struct mc_parse *parse)
{
    size_t *unwanted = &parse->parser->unwanted;

    parse->length = *unwanted < parse->input.len ? *unwanted : parse->input.len;
    *unwanted -= parse->length;
    return MC_PASSED;
}

static enum mc_progress pass_line(struct mc_parse *parse)
{
    const char *end = memchr(parse->input.data, '\n', parse->input.len);

    parse->length = end ? (size_t)(end + 1 - parse->input.data) : parse->input.len;
    if (end)
        parse->parser->place = MC_AT_LINE;
    return MC_PASSED;
}

enum mc_progress mc_parse(struct mc_parse *parse)
{
    static const struct mc_request blank = {.wording.encoder = &mc_text_encoder};
    struct mc_parser *parser = parse->parser;

    if (parser->unwanted)
        return pass_unwanted(parse);
    if (parser->place == MC_AT_START)
        parser->place =
            (unsigned char)*parse->input.data == MC_BINARY_REQUEST ? MC_AT_PACKET : MC_AT_LINE;
    *parse->request = blank;
    switch (parser->place) {
    case MC_AT_PACKET:
        return mc_parse_binary(parse);
    case MC_IN_BAD_LINE:
        return pass_line(parse);
    case MC_IN_LIST:
        parse->length = 0;
        return mc_parse_listed_key(parse);
    default:
        return mc_parse_line(parse);
    }
}

bool mc_abandon_list(struct mc_parser *parser, const struct mc_request *request)
{
    if (request->wording.encoder != &mc_text_encoder || request->verb != MC_GET ||
        request->wording.ends_list)
        return false;
    parser->place = MC_IN_BAD_LINE;
    return true;
}
