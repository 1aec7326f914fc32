#include "protocol/memcached/parser.h"

#include "protocol/memcached/packet.h"
#include "protocol/memcached/syntax.h"

static enum mc_progress skip_bytes(struct mc_parse *parse)
{
    size_t *to_skip = &parse->parser->to_skip;

    parse->length = *to_skip < parse->input.len ? *to_skip : parse->input.len;
    *to_skip -= parse->length;
    return MC_SKIPPED;
}

static enum mc_progress skip_line(struct mc_parse *parse)
{
    const char *end = memchr(parse->input.data, '\n', parse->input.len);

    parse->length = end ? (size_t)(end + 1 - parse->input.data) : parse->input.len;
    if (end)
        parse->parser->position = MC_AT_LINE;
    return MC_SKIPPED;
}

enum mc_progress mc_parse(struct mc_parse *parse)
{
    static const struct mc_request blank = {.format.encoder = &mc_text_encoder};
    struct mc_parser *parser = parse->parser;

    if (parser->to_skip)
        return skip_bytes(parse);
    if (parser->position == MC_AT_START)
        parser->position =
            (unsigned char)*parse->input.data == MC_BINARY_REQUEST ? MC_AT_PACKET : MC_AT_LINE;
    *parse->request = blank;
    switch (parser->position) {
    case MC_AT_PACKET:
        return mc_parse_binary(parse);
    case MC_IN_BAD_LINE:
        return skip_line(parse);
    case MC_IN_LIST:
        parse->length = 0;
        return mc_parse_listed_key(parse);
    default:
        return mc_parse_line(parse);
    }
}

bool mc_abandon_list(struct mc_parser *parser, const struct mc_request *request)
{
    if (request->format.encoder != &mc_text_encoder || request->verb != MC_GET ||
        request->format.ends_list)
        return false;
    parser->position = MC_IN_BAD_LINE;
    return true;
}
