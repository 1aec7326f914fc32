#include "server/samples/prefix_name.h"

#define MAX_EXAMINED 512 /* bytes of a key */
#define MAX_WORD 40
#define MAX_DIGITS_IN_WORD 2 /* as in "v2" or "i18n" */
#define MIN_HEX_ID 8
#define MIN_TOKEN 16

/* True for a number, a hash, a UUID, a token, a mail address or a path. */
static bool is_id(struct slice part)
{
    size_t digits = 0, letters = 0, hex_letters = 0;

    if (part.len > MAX_WORD)
        return true;
    for (size_t i = 0; i < part.len; i++) {
        unsigned byte = (unsigned char)part.data[i], letter = (byte | 0x20) - 'a';

        if (byte - '0' < 10) {
            if (++digits > MAX_DIGITS_IN_WORD)
                return true;
        } else if (letter < 26) {
            letters++;
            hex_letters += letter < 6;
        } else if (byte == '@' || byte == '/' || byte == '*') {
            return true;
        }
    }
    return digits > letters || (part.len >= MIN_HEX_ID && digits + hex_letters == part.len) ||
           (part.len >= MIN_TOKEN && digits && digits + letters == part.len);
}

static bool ends_with_star(const struct prefix_name *name)
{
    return name->len && name->text[name->len - 1] == '*';
}

/* Ids that follow each other share one star. */
static void add_star(struct prefix_name *name, bool is_first)
{
    if (ends_with_star(name))
        return;
    if (!is_first)
        name->text[name->len++] = ':';
    name->text[name->len++] = '*';
}

void prefix_name_of_key(struct prefix_name *name, struct slice key)
{
    bool has_id = false;

    name->len = 0;
    key.len = key.len < MAX_EXAMINED ? key.len : MAX_EXAMINED;
    for (bool is_first = true;; is_first = false) {
        const char *colon = memchr(key.data, ':', key.len);
        struct slice part = {key.data, colon ? (size_t)(colon - key.data) : key.len};

        if ((!colon && !has_id) || is_id(part)) {
            add_star(name, is_first);
            has_id = true;
        } else if (name->len + 1 + part.len + strlen(":*") > MAX_PREFIX) {
            add_star(name, is_first);
            return;
        } else {
            if (!is_first)
                name->text[name->len++] = ':';
            memcpy(name->text + name->len, part.data, part.len);
            name->len += (uint8_t)part.len;
        }
        if (!colon)
            return;
        key = slice_from(key, part.len + 1);
    }
}

void prefix_name_widen(struct prefix_name *name)
{
    size_t end = ends_with_star(name) && name->len > 1 ? name->len - strlen(":*") : name->len;
    const char *colon = memrchr(name->text, ':', end);

    name->len = colon ? (uint8_t)(colon - name->text) : 0;
    add_star(name, !colon);
}
