/* What the parsers and encoders of the three protocols share. */
#pragma once

#include "protocol/memcached/parser.h"
#include "protocol/number.h"

#define BAD_FORMAT "bad command line format"

enum mc_progress mc_parse_binary(struct mc_parse *parse);
enum mc_progress mc_parse_line(struct mc_parse *parse);
enum mc_progress mc_parse_listed_key(struct mc_parse *parse);
/* `words` follow the name of a meta command, whose verb has been set. */
enum mc_progress mc_parse_meta(struct mc_parse *parse, struct slice words);

extern const struct mc_encoder mc_text_encoder, mc_meta_encoder, mc_binary_encoder;

/* The line for an error, in text and in meta commands. */
void mc_write_error(struct output *out, const struct mc_request *request, enum mc_status status);
/* Ends a line, and returns the place for `size` bytes of a value on the next. */
char *mc_write_data(struct output *out, size_t size);

static inline enum mc_progress mc_need(struct mc_parse *parse, size_t length)
{
    parse->length = length;
    return MC_INCOMPLETE;
}

static inline enum mc_progress mc_refuse(struct mc_request *request, enum mc_status status)
{
    request->verb = MC_REFUSE;
    request->refusal = status;
    request->key = (struct slice){0};
    return MC_PARSED;
}

static inline enum mc_progress mc_refuse_invalid(struct mc_request *request,
                                                 const char *error_detail)
{
    request->format.error_detail = error_detail;
    return mc_refuse(request, MC_INVALID);
}

/* Takes the first word off `text`. It is empty if there is none. */
static inline struct slice take_word(struct slice *text)
{
    const char *start = text->data, *end = start + text->len;

    while (start < end && *start == ' ')
        start++;

    const char *stop = start;

    while (stop < end && *stop != ' ')
        stop++;
    *text = (struct slice){stop, (size_t)(end - stop)};
    return (struct slice){start, (size_t)(stop - start)};
}

static inline void write_text(struct output *out, const char *text)
{
    output_append(out, text, strlen(text));
}

static inline void write_number(struct output *out, const char *prefix, uint64_t number)
{
    write_text(out, prefix);

    char *to = output_reserve(out, MAX_INT_TEXT);

    if (to)
        out->len += format_uint(to, number);
}
