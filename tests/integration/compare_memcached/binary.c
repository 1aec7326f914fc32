/* A command is NAME KEY EXTRAS CAS VALUE, with the extras in hexadecimal and '' for what is empty.
 * A noop follows each request, so that silence too can be compared. */
#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "tests/integration/compare_memcached/endpoint.h"
#include "tests/integration/compare_memcached/rules.h"

static const struct rule rules[] = {
    SHARED_RULES,
    {"any", "{key}|{key}|{counter}"},
    {"q", "||q"},
    {"flags", "00000000|00000001|deadbeef"},
    /* 30 days is the longest relative TTL. One second more is a Unix time in 1970. */
    {"ttl", "00000000|00000000|00002710|00278d00|^|00278d01"},
    {"u64", "0000000000000000|0000000000000001|000000000000000a|0000000100000000|0001000000000000"},
    {"if", "0|0|{cas}"},
    {"count", "incr|decr"},
    {"seldom", "flush{q} '' '' 0 ''|flush '' 00000000 0 ''|noop '' '' 0 ''|quit{q} '' '' 0 ''"},
    {"bad", "unknown '' '' 0 x|get '' '' 0 ''|get a 00000000 0 ''|get a '' 0 x|set a '' 0 x|"
            "delete a '' 0 x|incr n 00000001 0 ''|touch a '' 0 ''|noop a '' 0 ''|"
            "get {longest}k '' 0 ''"},
    {0},
};

static const char *const script[] = {
    "incr w 0000000000000000000000000000000a00000000 0 ''",
    "incr w ffffffffffffffff000000000000000000000000 0 ''",
    "decr w ffffffffffffffff000000000000000000000000 0 ''",
    "incr w ffffffffffffffff000000000000000000000000 0 ''",
    "get w '' 0 ''",
    NULL,
};

static const char *const commands[] = {
    "get{q} {any} '' 0 ''",
    "getk{q} {any} '' 0 ''",
    "gat{q} {any} {ttl} 0 ''",
    "gatk{q} {any} {ttl} 0 ''",
    "touch {any} {ttl} 0 ''",
    "set{q} {key} {flags}{ttl} {if} {value}",
    "set {key} {flags}00000000 0 {value}",
    "add{q} {key} {flags}{ttl} {if} {value}",
    "replace{q} {key} {flags}{ttl} {if} {value}",
    "append{q} {key} '' {if} {value}",
    "prepend{q} {key} '' {if} {value}",
    "delete{q} {any} '' {if} ''",
    "set {counter} {flags}{ttl} {if} {number}",
    "{count}{q} {counter} {u64}{u64}{ttl} {if} ''",
    "{count}{q} {counter} {u64}{u64}ffffffff 0 ''",
    "{count} {key} {u64}{u64}ffffffff 0 ''",
    "{seldom}",
    "{bad}",
    NULL,
};

static const char *const names[] = {
    [0x00] = "get",      [0x01] = "set",      [0x02] = "add",     [0x03] = "replace",
    [0x04] = "delete",   [0x05] = "incr",     [0x06] = "decr",    [0x07] = "quit",
    [0x08] = "flush",    [0x09] = "getq",     [0x0a] = "noop",    [0x0c] = "getk",
    [0x0d] = "getkq",    [0x0e] = "append",   [0x0f] = "prepend", [0x11] = "setq",
    [0x12] = "addq",     [0x13] = "replaceq", [0x14] = "deleteq", [0x15] = "incrq",
    [0x16] = "decrq",    [0x17] = "quitq",    [0x18] = "flushq",  [0x19] = "appendq",
    [0x1a] = "prependq", [0x1c] = "touch",    [0x1d] = "gat",     [0x1e] = "gatq",
    [0x23] = "gatk",     [0x24] = "gatkq",    [0x2f] = "unknown",
};

enum { REQUEST = 0x80, RESPONSE = 0x81, OPAQUE = 0x01020304, OPAQUE_OF_END = 0x05060708 };

/* Fields are big-endian, except for `opaque`, which is only echoed. */
struct header {
    uint8_t magic, opcode;
    uint16_t key_size;
    uint8_t extras_size, data_type;
    uint16_t status;
    uint32_t body_size, opaque;
    uint64_t cas;
};

_Static_assert(sizeof(struct header) == 24, "the header must have no padding");

static uint8_t opcode_of(const char *name)
{
    for (size_t opcode = 0; opcode < COUNT_OF(names); opcode++)
        if (names[opcode] && strcmp(names[opcode], name) == 0)
            return (uint8_t)opcode;
    fail_test("no command is called %s", name);
}

static size_t decode_extras(const struct endpoint *endpoint, const char *hex, char *extras)
{
    size_t size = 0;

    while (*hex && *hex != '\'') {
        if (*hex == '^') {
            memcpy(extras + size, &(uint32_t){htobe32(endpoint->tomorrow)}, sizeof(uint32_t));
            size += sizeof(uint32_t);
            hex++;
        } else {
            extras[size++] = (char)strtol((char[]){hex[0], hex[1], '\0'}, NULL, 16);
            hex += 2;
        }
    }
    return size;
}

static void send_request(struct endpoint *endpoint, struct words command)
{
    char *key = command.at[1], *cas = command.at[3], *value = command.at[4];
    char extras[MAX_COMMAND], request[2 * MAX_COMMAND];
    size_t extras_size = decode_extras(endpoint, command.at[2], extras);
    size_t key_size = grammar_unescape(key), value_size = grammar_unescape(value);
    struct header header = {
        .magic = REQUEST,
        .opcode = opcode_of(command.at[0]),
        .key_size = htobe16((uint16_t)key_size),
        .extras_size = (uint8_t)extras_size,
        .body_size = htobe32((uint32_t)(extras_size + key_size + value_size)),
        .opaque = OPAQUE,
        .cas = htobe64(cas[0] == '$' ? endpoint_cas(endpoint, key, cas) : 0),
    };
    struct header noop = {.magic = REQUEST, .opcode = opcode_of("noop"), .opaque = OPAQUE_OF_END};

    char *end = mempcpy(request, &header, sizeof(header));
    end = mempcpy(end, extras, extras_size);
    end = mempcpy(end, key, key_size);
    end = mempcpy(end, value, value_size);
    end = mempcpy(end, &noop, sizeof(noop));
    wire_send(endpoint->wire, request, end - request);
}

static bool take_body(struct endpoint *endpoint, const struct header *header, FILE *transcript)
{
    char body[64 * KIB];
    size_t size = be32toh(header->body_size), key_size = be16toh(header->key_size);
    size_t value_at = header->extras_size + key_size;

    assert_in_range(size, value_at, sizeof(body));
    if (fread(body, 1, size, endpoint->wire->input) != size)
        return false;
    transcribe_value(body, header->extras_size, transcript);
    transcribe_value(body + header->extras_size, key_size, transcript);
    transcribe_value(body + value_at, size - value_at, transcript);
    fputs("; ", transcript);
    return true;
}

static bool ask_in_packets(struct endpoint *endpoint, struct words command, FILE *transcript)
{
    struct header header;

    assert_int_equal(command.count, 5);
    send_request(endpoint, command);
    while (fread(&header, sizeof(header), 1, endpoint->wire->input) == 1) {
        assert_int_equal(header.magic, RESPONSE);
        if (header.opaque == OPAQUE_OF_END)
            return true;
        assert_int_equal(header.opaque, OPAQUE);
        fprintf(transcript, "opcode:%02x type:%d status:%02x %s", header.opcode, header.data_type,
                be16toh(header.status),
                endpoint_note_cas(endpoint, command.at[1], be64toh(header.cas)));
        if (!take_body(endpoint, &header, transcript))
            break;
    }
    return false;
}

const struct dialect binary_dialect = {
    .rules = rules,
    .script = script,
    .commands = commands,
    .probe = "getk {any} '' 0 ''",
    .flush = "flush '' '' 0 ''",
    .desync = {"Invalid arguments", "(hangs up)"},
    .differing_counter = "delete_misses", /* plrud counts a wrong CAS number, as md does */
    .ask = ask_in_packets,
};
