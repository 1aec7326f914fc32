/* Parsing `lru_crawler metadump` and `stats cachedump`, and writing their lines. */
#include "protocol/memcached/key_dump.h"

#include "protocol/memcached/fields.h"
#include "protocol/memcached/syntax.h"

#define SLAB_CLASSES 64 /* memcached refuses this number, and higher ones */

/* Makes the request one that only replies with a line. */
static enum mc_progress answer(struct mc_request *request, const char *line)
{
    request->verb = MC_NOTHING;
    request->format.success = line;
    return MC_PARSED;
}

enum mc_progress mc_parse_metadump(struct mc_request *request, struct slice classes)
{
    bool has_keys = false;

    if (word_is(classes, "all") || word_is(classes, "hash"))
        return MC_PARSED;
    for (struct slice number; (number = take_field(&classes, ',')).len;) {
        uint32_t slab_class;

        if (!mc_parse_flags(number, &slab_class) || !slab_class || slab_class >= SLAB_CLASSES)
            return answer(request, "BADCLASS invalid class id");
        has_keys |= slab_class == MC_SLAB_CLASS;
    }
    return has_keys ? MC_PARSED : answer(request, "END");
}

enum mc_progress mc_parse_cachedump(struct mc_request *request, struct slice words)
{
    struct slice number = take_word(&words), limit = take_word(&words);
    uint32_t slab_class;

    if (!limit.len)
        return mc_refuse_invalid(request, "bad command line");
    if (!mc_parse_flags(number, &slab_class) || !mc_parse_flags(limit, &request->max_keys))
        return mc_refuse_invalid(request, BAD_FORMAT);
    if (slab_class >= SLAB_CLASSES)
        return mc_refuse_invalid(request, "Illegal slab id");
    request->verb = MC_CACHEDUMP;
    return slab_class == MC_SLAB_CLASS ? MC_PARSED : answer(request, "END");
}

static bool is_one_word(struct slice key)
{
    for (size_t i = 0; i < key.len; i++) {
        if (!key.data[i] || key.data[i] == ' ' || key.data[i] == '\r' || key.data[i] == '\n')
            return false;
    }
    return key.len;
}

static void write_percent_encoded(struct output *out, struct slice key)
{
    static const char hex[] = "0123456789ABCDEF";
    char text[3 * MC_MAX_KEY], *to = text;

    for (size_t i = 0; i < key.len; i++) {
        unsigned char byte = (unsigned char)key.data[i];

        if (isalnum(byte) || byte == '-' || byte == '.' || byte == '_' || byte == '~')
            *to++ = (char)byte;
        else
            to = mempcpy(to, (char[]){'%', hex[byte >> 4], hex[byte & 15]}, 3);
    }
    output_append(out, text, (size_t)(to - text));
}

/* No times of access are kept, but parsers expect `la` and `fetch`. As in memcached, the line ends
 * without a carriage return. */
static void write_metadump_line(struct output *out, const struct mc_dumped_key *key)
{
    write_text(out, "key=");
    write_percent_encoded(out, key->key);
    if (key->expires_at)
        write_number(out, " exp=", (uint64_t)key->expires_at);
    else
        write_text(out, " exp=-1");
    write_number(out, " la=0 cas=", key->cas);
    write_number(out, " fetch=no cls=", MC_SLAB_CLASS);
    write_number(out, " size=", key->footprint);
    write_text(out, "\n");
}

static void write_cachedump_line(struct output *out, const struct mc_dumped_key *key)
{
    write_text(out, "ITEM ");
    output_append(out, key->key.data, key->key.len);
    write_number(out, " [", key->value_size);
    write_number(out, " b; ", (uint64_t)key->expires_at);
    write_text(out, " s]\r\n");
}

bool mc_write_dumped_key(struct output *out, enum mc_verb verb, const struct mc_dumped_key *key)
{
    if (!is_one_word(key->key))
        return false;
    if (verb == MC_METADUMP)
        write_metadump_line(out, key);
    else
        write_cachedump_line(out, key);
    return true;
}
