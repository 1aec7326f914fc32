/* Parsing the meta commands mg, ms, md and ma. Each flag is a letter, and some have a token. */
#include "protocol/memcached/fields.h"
#include "protocol/memcached/syntax.h"

#define MAX_WORDS 18  /* after the name */
#define MAX_OPAQUE 32 /* including the flag's letter */
#define BAD_TOKEN "bad token in command line format"

/* The flags that are validated or applied only after all the flags have been read. */
struct deferred_flags {
    char mode;
    bool has_mode, is_base64, has_long_opaque;
};

static bool decode_key(struct mc_parse *parse)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    struct slice text = parse->request->key;
    size_t len = 0;
    unsigned bits = 0, bit_count = 0;

    if (text.len % 4)
        return false;
    for (int padding = 0; padding < 2; padding++)
        text.len -= text.data[text.len - 1] == '=';
    for (size_t i = 0; i < text.len; i++) {
        const char *digit = memchr(digits, text.data[i], sizeof digits - 1);

        if (!digit)
            return false;
        bits = bits << 6 | (unsigned)(digit - digits);
        bit_count += 6;
        if (bit_count >= 8) {
            bit_count -= 8;
            parse->key_space[len++] = (char)(bits >> bit_count);
        }
    }
    parse->request->key = (struct slice){parse->key_space, len};
    return true;
}

static unsigned option_of(char letter)
{
    static const unsigned options[128] = {
        ['v'] = MC_WANTS_VALUE, ['c'] = MC_WANTS_CAS,   ['C'] = MC_CHECKS_CAS,
        ['T'] = MC_SETS_EXPIRY, ['N'] = MC_CREATES,     ['R'] = MC_REFILLS_EARLY,
        ['u'] = MC_NO_LRU_BUMP, ['I'] = MC_MARKS_STALE,
    };

    return options[(unsigned char)letter];
}

/* Applies one flag. Returns an error message, or NULL on success. */
static const char *read_flag(struct mc_request *request, char letter, struct slice token,
                             struct deferred_flags *deferred)
{
    request->options |= option_of(letter);
    switch (letter) {
    case 'T':
        request->options |= request->options & MC_CREATES ? MC_EXPIRY_LAST : 0;
        return mc_parse_expiry(token, &request->expiry) ? NULL : BAD_TOKEN;
    case 'N':
        return mc_parse_expiry(token, &request->first_expiry) ? NULL : BAD_TOKEN;
    case 'R':
        request->options |= request->options & MC_SETS_EXPIRY ? MC_EXPIRY_FIRST : 0;
        return mc_parse_expiry(token, &request->refill_expiry) ? NULL : BAD_TOKEN;
    case 'F':
        return mc_parse_flags(token, &request->flags) ? NULL : BAD_FORMAT;
    case 'C':
        return mc_parse_number(token, &request->cas) ? NULL : BAD_TOKEN;
    case 'J':
        return mc_parse_number(token, &request->initial) ? NULL : "invalid numeric initial value";
    case 'D':
        return mc_parse_number(token, &request->delta) ? NULL : "invalid numeric delta value";
    case 'M':
        if (token.len != 1)
            return "incorrect length for M token";
        deferred->has_mode = true;
        deferred->mode = *token.data;
        return NULL;
    case 'O':
        deferred->has_long_opaque = token.len >= MAX_OPAQUE;
        return NULL;
    case 'b':
        deferred->is_base64 = true;
        return NULL;
    case 'q':
        request->format.is_quiet = true;
        return NULL;
    default:
        return option_of(letter) || (letter && strchr("kstfhlPL", letter)) ? NULL : "invalid flag";
    }
}

static const char *read_flags(struct mc_parse *parse, struct slice flags,
                              struct deferred_flags *deferred)
{
    uint64_t seen[2] = {0};

    for (struct slice word; (word = take_word(&flags)).len;) {
        unsigned letter = (unsigned char)*word.data;

        if (letter >= 127 || seen[letter / 64] >> letter % 64 & 1)
            return "duplicate flag";
        seen[letter / 64] |= (uint64_t)1 << letter % 64;

        const char *error_detail =
            read_flag(parse->request, *word.data, slice_from(word, 1), deferred);

        if (error_detail)
            return error_detail;
    }
    return deferred->is_base64 && !decode_key(parse) ? "error decoding key" : NULL;
}

static const char *choose_mode(struct mc_request *request, char mode)
{
    static const struct {
        enum mc_verb default_verb;
        char mode;
        enum mc_verb verb;
    } modes[] = {
        {MC_SET, 'S', MC_SET},
        {MC_SET, 'E', MC_ADD},
        {MC_SET, 'R', MC_REPLACE},
        {MC_SET, 'A', MC_APPEND},
        {MC_SET, 'P', MC_PREPEND},
        {MC_INCREMENT, 'I', MC_INCREMENT},
        {MC_INCREMENT, '+', MC_INCREMENT},
        {MC_INCREMENT, 'D', MC_DECREMENT},
        {MC_INCREMENT, '-', MC_DECREMENT},
    };

    for (size_t i = 0; i < sizeof modes / sizeof *modes; i++) {
        if (modes[i].default_verb == request->verb && modes[i].mode == mode) {
            request->verb = modes[i].verb;
            return NULL;
        }
    }
    if (request->verb == MC_SET)
        return "invalid mode for ms M token";
    return request->verb == MC_INCREMENT ? "invalid mode for ma M token" : NULL;
}

/* Adjusts the verb and options to match memcached. A CAS number of 0 is compared only by set,
 * replace and delete; for the other verbs it means no check. Add never checks. */
static void normalize_options(struct mc_request *request)
{
    enum mc_verb verb = request->verb;

    if (verb == MC_GET)
        request->options |= MC_MAY_WIN;
    else if (verb == MC_REPLACE && request->options & MC_CHECKS_CAS)
        request->verb = MC_SET;
    else if (verb == MC_ADD || (verb != MC_SET && verb != MC_DELETE && !request->cas))
        request->options &= ~MC_CHECKS_CAS;
}

static bool has_too_many(struct slice words)
{
    size_t count = 0;

    while (words.len > 2 * (MAX_WORDS - count) && count < MAX_WORDS && take_word(&words).len)
        count++;
    return count == MAX_WORDS && take_word(&words).len;
}

static const char *read_command(struct mc_parse *parse, struct slice flags)
{
    struct mc_request *request = parse->request;
    struct deferred_flags deferred = {0};

    if (request->key.len > MC_MAX_KEY)
        return BAD_FORMAT;
    if (has_too_many(request->format.words))
        return request->verb == MC_GET ? "options flags are too long" : "options flags too long";

    const char *error_detail = read_flags(parse, flags, &deferred);

    if (error_detail && (request->verb == MC_DELETE || request->verb == MC_INCREMENT))
        return "invalid or duplicate flag";
    if (!error_detail && deferred.has_mode)
        error_detail = choose_mode(request, deferred.mode);
    if (!error_detail && deferred.has_long_opaque)
        error_detail = "opaque token too long";
    normalize_options(request);
    return error_detail;
}

enum mc_progress mc_parse_meta(struct mc_parse *parse, struct slice words)
{
    struct mc_request *request = parse->request;
    bool has_data = request->verb == MC_SET;
    size_t size = 0;

    request->format.encoder = &mc_meta_encoder;
    request->format.words = words;
    request->delta = 1;
    request->key = take_word(&words);
    if (!request->key.len)
        return mc_refuse(request, MC_UNKNOWN);
    if (has_data && !mc_parse_size(take_word(&words), &size))
        return mc_refuse_invalid(request, BAD_FORMAT);

    const char *error_detail = read_command(parse, words);

    if (parse->limits.needs_auth)
        mc_refuse(request, MC_NO_PASSWORD);
    else if (error_detail)
        mc_refuse_invalid(request, error_detail);
    return has_data ? mc_parse_data(parse, size) : MC_PARSED;
}
