/* The binary protocol. A packet is a header, extras, a key and a value; numbers are big-endian.
 *
 *     | magic | opcode | key length | extras length | 0 | status | body length | opaque | CAS |
 *     0       1        2            4               5   6        8             12       16    24
 */
#include <endian.h>

#include "protocol/memcached/syntax.h"

#define HEADER 24
#define RESPONSE 0x81
#define NEVER_CREATE UINT32_MAX /* as the expiry of a counter */

enum trait {
    KEY = 1 << 0,
    VALUE = 1 << 1,
    QUIET = 1 << 2,
    ECHOES_KEY = 1 << 3,
    OPTIONAL = 1 << 4, /* its extras or its key may be left out */
};

struct opcode {
    enum mc_verb verb;
    uint8_t extras, traits;
};

static const struct opcode opcodes[256] = {
    [0x00] = {MC_GET, 0, KEY},
    [0x01] = {MC_SET, 8, KEY | VALUE},
    [0x02] = {MC_ADD, 8, KEY | VALUE},
    [0x03] = {MC_REPLACE, 8, KEY | VALUE},
    [0x04] = {MC_DELETE, 0, KEY},
    [0x05] = {MC_INCREMENT, 20, KEY},
    [0x06] = {MC_DECREMENT, 20, KEY},
    [0x07] = {MC_QUIT, 0, 0},
    [0x08] = {MC_FLUSH, 4, OPTIONAL},
    [0x09] = {MC_GET, 0, KEY | QUIET},
    [0x0a] = {MC_NOTHING, 0, 0},
    [0x0b] = {MC_VERSION, 0, 0},
    [0x0c] = {MC_GET, 0, KEY | ECHOES_KEY},
    [0x0d] = {MC_GET, 0, KEY | ECHOES_KEY | QUIET},
    [0x0e] = {MC_APPEND, 0, KEY | VALUE},
    [0x0f] = {MC_PREPEND, 0, KEY | VALUE},
    [0x10] = {MC_STATS, 0, KEY | OPTIONAL},
    [0x11] = {MC_SET, 8, KEY | VALUE | QUIET},
    [0x12] = {MC_ADD, 8, KEY | VALUE | QUIET},
    [0x13] = {MC_REPLACE, 8, KEY | VALUE | QUIET},
    [0x14] = {MC_DELETE, 0, KEY | QUIET},
    [0x15] = {MC_INCREMENT, 20, KEY | QUIET},
    [0x16] = {MC_DECREMENT, 20, KEY | QUIET},
    [0x17] = {MC_QUIT, 0, QUIET},
    [0x18] = {MC_FLUSH, 4, OPTIONAL | QUIET},
    [0x19] = {MC_APPEND, 0, KEY | VALUE | QUIET},
    [0x1a] = {MC_PREPEND, 0, KEY | VALUE | QUIET},
    [0x1c] = {MC_TOUCH, 4, KEY},
    [0x1d] = {MC_GET, 4, KEY},
    [0x1e] = {MC_GET, 4, KEY | QUIET},
    [0x20] = {MC_MECHANISMS, 0, 0},
    [0x21] = {MC_AUTHENTICATE, 0, KEY | VALUE},
    [0x22] = {MC_AUTHENTICATE, 0, KEY | VALUE},
    [0x23] = {MC_GET, 4, KEY | ECHOES_KEY},
    [0x24] = {MC_GET, 4, KEY | ECHOES_KEY | QUIET},
};

static const struct failure {
    uint16_t code;
    const char *text;
} failures[] = {
    [MC_MISSING] = {0x01, "Not found"},
    [MC_CHANGED] = {0x02, "Data exists for key."},
    [MC_TOO_LARGE] = {0x03, "Too large."},
    [MC_INVALID] = {0x04, "Invalid arguments"},
    [MC_NOT_STORED] = {0x05, "Not stored."},
    [MC_NOT_A_NUMBER] = {0x06, "Non-numeric server-side value for incr or decr"},
    [MC_NO_PASSWORD] = {0x20, "Auth failure."},
    [MC_WRONG_PASSWORD] = {0x20, "Auth failure."},
    [MC_UNKNOWN] = {0x81, "Unknown command"},
    [MC_NO_MEMORY] = {0x82, "Out of memory"},
    [MC_NO_ROOM_FOR_REPLY] = {0x82, "Out of memory"},
};

static uint64_t get_number(const char *from, size_t bytes)
{
    uint64_t number = 0;

    memcpy((char *)&number + sizeof number - bytes, from, bytes);
    return be64toh(number);
}

static void put_number(char *to, size_t bytes, uint64_t number)
{
    number = htobe64(number);
    memcpy(to, (char *)&number + sizeof number - bytes, bytes);
}

struct packet {
    uint16_t status;
    bool has_flags;
    uint32_t flags;
    uint64_t cas;
    struct slice key, value; /* a value with no data is left to the caller */
};

/* Returns the place of the value. */
static char *write_packet(struct output *out, const struct mc_request *request,
                          const struct packet *packet)
{
    size_t extras = packet->has_flags ? sizeof packet->flags : 0;
    size_t body = extras + packet->key.len + packet->value.len;
    char *to = output_reserve(out, HEADER + body);

    if (!to)
        return NULL;
    out->len += HEADER + body;
    put_number(to, 1, RESPONSE);
    put_number(to + 1, 1, request->wording.opcode);
    put_number(to + 2, 2, packet->key.len);
    put_number(to + 4, 2, extras << 8);
    put_number(to + 6, 2, packet->status);
    put_number(to + 8, 4, body);
    put_number(to + 12, 4, request->wording.opaque);
    put_number(to + 16, 8, packet->cas);
    if (extras)
        put_number(to + HEADER, sizeof packet->flags, packet->flags);
    to += HEADER + extras;
    if (packet->key.len)
        to = mempcpy(to, packet->key.data, packet->key.len);
    if (packet->value.data)
        memcpy(to, packet->value.data, packet->value.len);
    return to;
}

static void reply_failure(struct output *out, const struct mc_request *request,
                          enum mc_status status)
{
    if (status == MC_NOT_STORED && request->verb == MC_ADD)
        status = MC_CHANGED;
    else if (status == MC_NOT_STORED && request->verb == MC_REPLACE)
        status = MC_MISSING;

    struct packet packet = {.status = failures[status].code};

    if (status == MC_MISSING && opcodes[request->wording.opcode].traits & ECHOES_KEY)
        packet.key = request->key;
    else
        packet.value = slice_of(failures[status].text);
    write_packet(out, request, &packet);
}

static char *reply(struct output *out, const struct mc_request *request,
                   const struct mc_outcome *outcome)
{
    enum mc_verb verb = request->verb;
    struct packet packet = {.cas = outcome->cas, .flags = outcome->flags};
    char number[sizeof outcome->number];

    if (request->wording.is_quiet && outcome->status == (verb == MC_GET ? MC_MISSING : MC_OK))
        return NULL;
    if (outcome->status != MC_OK) {
        reply_failure(out, request, outcome->status);
        return NULL;
    }
    packet.has_flags = verb == MC_GET || verb == MC_TOUCH;
    if (opcodes[request->wording.opcode].traits & ECHOES_KEY)
        packet.key = request->key;
    if (verb == MC_GET) {
        packet.value.len = outcome->size;
        return write_packet(out, request, &packet);
    }
    put_number(number, sizeof number, outcome->number);
    if (mc_counts(verb))
        packet.value = (struct slice){number, sizeof number};
    else if (verb == MC_AUTHENTICATE)
        packet.value = slice_of("Authenticated");
    else if (outcome->text)
        packet.value = slice_of(outcome->text);
    write_packet(out, request, &packet);
    return NULL;
}

static void statistic(struct output *out, const struct mc_request *request, const char *name,
                      const char *value)
{
    write_packet(out, request, &(struct packet){.key = slice_of(name), .value = slice_of(value)});
}

static const struct mc_encoder encoder = {reply, statistic};

/* SASL PLAIN: an identity, a user's name and the password, with a NUL between each. */
static void read_credentials(struct mc_request *request)
{
    struct slice *rest = &request->value;
    bool is_plain = slice_equals(request->key, slice_of("PLAIN"));

    request->key = (struct slice){0};
    for (int field = 0; field < 2; field++) {
        const char *end = memchr(rest->data, '\0', rest->len);

        if (!end || !is_plain) {
            mc_refuse(request, MC_WRONG_PASSWORD);
            return;
        }
        *rest = slice_from(*rest, (size_t)(end + 1 - rest->data));
    }
}

static void read_extras(struct mc_request *request, struct slice extras)
{
    if (mc_counts(request->verb)) {
        request->delta = get_number(extras.data, 8);
        request->initial = get_number(extras.data + 8, 8);
        request->first_expiry = (int64_t)get_number(extras.data + 16, 4);
        request->options |= request->first_expiry == NEVER_CREATE ? 0 : MC_CREATES;
    } else if (mc_stores(request->verb) && extras.len) {
        request->flags = (uint32_t)get_number(extras.data, 4);
        request->expiry = (int64_t)get_number(extras.data + 4, 4);
        if (request->cas)
            request->verb = MC_SET;
    } else if (extras.len) {
        request->expiry = (int64_t)get_number(extras.data, 4);
        request->options |= MC_SETS_EXPIRY;
    }
}

static void read_body(struct mc_request *request, struct slice extras)
{
    read_extras(request, extras);
    if (request->cas)
        request->options |= MC_CHECKS_CAS;
    if (request->verb == MC_GET)
        request->options |= MC_WANTS_VALUE | MC_WANTS_CAS;
    else if (!request->wording.is_quiet && request->verb != MC_DELETE)
        request->options |= MC_WANTS_CAS;

    if (request->verb == MC_STATS) {
        request->value = request->key;
        request->key = (struct slice){0};
    } else if (request->verb == MC_AUTHENTICATE) {
        read_credentials(request);
    }
}

static bool has_shape(const struct opcode *opcode, size_t extras, size_t key, size_t body)
{
    bool may_omit = opcode->traits & OPTIONAL;

    if (extras != opcode->extras && (extras || !may_omit))
        return false;
    if (key ? key > MC_MAX_KEY || !(opcode->traits & KEY) : opcode->traits & KEY && !may_omit)
        return false;
    return opcode->traits & VALUE ? body >= extras + key : body == extras + key;
}

/* Takes the header alone, and passes over the body as it comes. */
static enum mc_progress refuse(struct mc_parse *parse, size_t body, enum mc_status status)
{
    parse->parser->unwanted = body;
    return mc_refuse(parse->request, status);
}

enum mc_progress mc_parse_binary(struct mc_parse *parse)
{
    struct mc_request *request = parse->request;
    const char *header = parse->input.data;

    parse->length = HEADER;
    if (parse->input.len < HEADER)
        return MC_INCOMPLETE;
    request->wording.encoder = &encoder;
    if (get_number(header, 1) != MC_BINARY_REQUEST) {
        request->verb = MC_QUIT; /* where the next packet starts cannot be known */
        request->wording.is_quiet = true;
        return MC_PARSED;
    }

    size_t key = get_number(header + 2, 2), extras = get_number(header + 4, 1);
    size_t body = get_number(header + 8, 4), value = body - extras - key;
    const struct opcode *opcode = &opcodes[request->wording.opcode = (uint8_t)header[1]];

    request->verb = opcode->verb;
    request->wording.opaque = (uint32_t)get_number(header + 12, 4);
    request->wording.is_quiet = opcode->traits & QUIET;
    request->cas = get_number(header + 16, 8);
    if (opcode->verb == MC_REFUSE)
        return refuse(parse, body, MC_UNKNOWN);
    if (!has_shape(opcode, extras, key, body))
        return refuse(parse, body, MC_INVALID);
    if (parse->limits.is_stranger && value > MC_MAX_CREDENTIALS)
        return refuse(parse, body, MC_NO_PASSWORD);

    size_t unwanted = value > parse->limits.value ? value : 0;

    parse->length += body - unwanted;
    if (parse->input.len < parse->length)
        return MC_INCOMPLETE;
    parse->parser->unwanted = unwanted;
    request->refusal = unwanted ? MC_TOO_LARGE : MC_OK;
    request->key = (struct slice){header + HEADER + extras, key};
    request->value = (struct slice){request->key.data + key, value - unwanted};
    read_body(request, (struct slice){header + HEADER, extras});
    return MC_PARSED;
}
