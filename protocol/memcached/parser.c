#include "protocol/memcached/parser.h"

#include "protocol/memcached/packet.h"
#include "protocol/memcached/syntax.h"

static char *reply_nothing(struct output *out, const struct mc_request *request,
                           const struct mc_outcome *outcome)
{
    (void)out, (void)request, (void)outcome;
    return NULL;
}

enum mc_progress mc_skip_refused(struct mc_parse *parse, size_t bytes)
{
    static const struct mc_encoder silent = {.reply = reply_nothing};
    struct mc_parser *parser = parse->parser;
    struct mc_reply_format *format = &parse->request->format;
    bool is_noreply = format->encoder == &mc_text_encoder && format->is_quiet;

    if (!bytes)
        return MC_PARSED;
    parser->to_skip = bytes;
    parser->refusal = is_noreply ? MC_OK : parse->request->refusal;
    if (parser->position == MC_AT_PACKET) {
        parser->opaque = format->opaque;
        parser->opcode = format->opcode;
    } else {
        parser->error_detail = format->error_detail;
    }
    format->encoder = &silent;
    return MC_PARSED;
}

/* The meta protocol's errors are those of the text protocol. */
static enum mc_progress end_refused(struct mc_parse *parse)
{
    const struct mc_parser *parser = parse->parser;
    struct mc_request *request = parse->request;

    *request = (struct mc_request){.verb = MC_END_OF_REFUSED, .refusal = parser->refusal};
    if (parser->position == MC_AT_PACKET)
        request->format = (struct mc_reply_format){&mc_binary_encoder, .opaque = parser->opaque,
                                                   .opcode = parser->opcode};
    else
        request->format =
            (struct mc_reply_format){&mc_text_encoder, .error_detail = parser->error_detail};
    return MC_PARSED;
}

static enum mc_progress skip_bytes(struct mc_parse *parse)
{
    struct mc_parser *parser = parse->parser;
    size_t wanted = parser->to_skip > 1 ? parser->to_skip - 1 : 1;

    parse->length = wanted < parse->input.len ? wanted : parse->input.len;
    parser->to_skip -= parse->length;
    return parser->to_skip || !parser->refusal ? MC_SKIPPED : end_refused(parse);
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
