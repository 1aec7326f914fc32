/* Drives connections through a real worker. Each four bytes of the input are a step: an action's
 * letter, a client's digit, a size from 'a' on, and a byte that is ignored. If a byte is left over,
 * the disturbed run has its bytes cut too.
 *
 * The steps are played three times. Whether bytes travel whole or in random parts, the replies must
 * be the same. The third run adds the disturbances, after which replies must still be well formed,
 * and QUIT must still end every connection. No run may leave memory behind.
 *
 * Requests come from a table, since fuzz_commands and the parsers' targets try their contents. */
#include <endian.h>
#include <sys/socket.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "server/worker/batch.h"
#include "tests/fuzz/support/framing.h"
#include "tests/fuzz/support/simulated_server.h"

#define STEP_BYTES 4
#define MAX_STEPS 48
#define MAX_VALUE (300 * KIB)
#define MAX_PIPELINE 300
#define MAX_KEYS 4096
#define MAX_GETS 24 /* in a pipeline, since each may return MAX_VALUE */
#define POP_TIMEOUT_MSEC 5000

enum { RESP_CLIENTS = 3, TEXT_CLIENT = RESP_CLIENTS, BINARY_CLIENT };
enum kind { RESP, TEXT, BINARY, WAIT, STOP, RESUME, HANG_UP, HALF_CLOSE, REFUSE, REFUSE_ALL };

/* In a request, | ends a line, # is the size, @ is that many bytes, & that many keys, and % counts
 * the repeats. */
static const struct action {
    unsigned char letter;
    enum kind kind;
    const char *request;
    size_t max_repeats; /* it is sent `size` times as a pipeline, up to this */
    bool disturbs;
} actions[] = {
    {'s', RESP, .request = "*3|$3|SET|$1|k|$#|@|"},
    {'a', RESP, .request = "*3|$6|APPEND|$1|j|$#|@|DEL j|"},
    {'e', RESP, .request = "*2|$4|ECHO|$#|@|"},
    {'g', RESP, .request = "GET k|"},
    {'m', RESP, .request = "MGET k none k|GETRANGE k 1 #|"},
    {'d', RESP, .request = "DEL k|"},
    {'i', RESP, "INCR n|", .max_repeats = MAX_PIPELINE},
    {'f', RESP, "SET key:% %|", .max_repeats = MAX_PIPELINE},
    {'q', RESP, .request = "EXISTS&|"},
    {'k', RESP, .request = "KEYS *|"},
    {'x', RESP, .request = "WATCH k|MULTI|GET k|*3|$3|SET|$1|k|$#|@|GET k|EXEC|"},
    {'h', RESP, .request = "HELLO 3|"},
    {'u', RESP, .request = "SUBSCRIBE c|PSUBSCRIBE c*|"},
    {'n', RESP, .request = "UNSUBSCRIBE|PUNSUBSCRIBE|"},
    {'p', RESP, .request = "*3|$7|PUBLISH|$1|c|$#|@|"},
    {'o', RESP, "PUBLISH c %|", .max_repeats = MAX_PIPELINE},
    {'t', RESP, .request = "HELLO 3|CLIENT TRACKING ON|GET k|"},
    {'b', RESP, .request = "BLPOP l 5|"},
    {'r', RESP, .request = "*3|$5|RPUSH|$1|l|$#|@|"},
    {'l', RESP, .request = "LPOP l 100|"},
    {'v', TEXT, .request = "set k 0 0 #|@|"},
    {'y', TEXT, .request = "get k none k|mg k s v|"},
    {'z', TEXT, "ms key:% 1 q|v|mg key:% v|", .max_repeats = MAX_PIPELINE},
    {'c', TEXT, .request = "stats cachedump 1 0|"},
    {'j', .kind = BINARY},
    {'w', .kind = WAIT},
    {'G', RESP, "GET k|", .max_repeats = MAX_GETS, .disturbs = true},
    {'Y', TEXT, "get k|", .max_repeats = MAX_GETS, .disturbs = true},
    {'D', TEXT, "lru_crawler metadump all|", .disturbs = true},
    {'L', TEXT, .request = "flush_all #|", .disturbs = true},
    {'X', RESP, .request = "MGET k k k k k k k k|", .disturbs = true},
    {'B', RESP, "CONFIG SET maxmemory-clients 128kb|", .disturbs = true},
    {'C', RESP, "CONFIG SET maxmemory-clients 1mb|", .disturbs = true},
    {'N', RESP, "CONFIG SET notification-memory 128kb|", .disturbs = true},
    {'T', RESP, "CONFIG SET timeout 1|", .disturbs = true},
    {'M', RESP, "MONITOR|", .disturbs = true},
    {'P', RESP, "CLIENT PAUSE 100|", .disturbs = true},
    {'K', RESP, "CLIENT KILL TYPE normal|", .disturbs = true},
    {'F', RESP, "FLUSHALL|", .disturbs = true},
    {'Z', RESP, "RESET|", .disturbs = true},
    {'Q', RESP, "QUIT|", .disturbs = true},
    {'E', RESP, "*1|wrong|", .disturbs = true},
    {'U', RESP, "*3|$3|SET|$1|k|$999999|@", .disturbs = true},
    {'S', STOP, .disturbs = true},
    {'R', RESUME, .disturbs = true},
    {'H', HANG_UP, .disturbs = true},
    {'I', HALF_CLOSE, .disturbs = true},
    {'O', REFUSE, .disturbs = true},
    {'A', REFUSE_ALL, .disturbs = true},
};

/* Messages may fall anywhere between replies, so their order is left out. */
struct digest {
    uint64_t replies, messages;
};

static struct simulation simulation;

static struct play {
    struct slice steps;
    bool is_disturbed;
    size_t waits;                         /* since the last step */
    bool is_mid_value[SIMULATED_CLIENTS]; /* so QUIT would not be seen */
    struct digest digests[SIMULATED_CLIENTS];
} play;

static const struct action *action_of(unsigned char letter)
{
    for (size_t i = 0; i < COUNT_OF(actions); i++) {
        if (actions[i].letter == letter)
            return &actions[i];
    }
    return &actions[letter % COUNT_OF(actions)];
}

/* 1, 2, 3, 4, 6, 8, 12 and so on, and then the same less 1. */
static size_t size_of(unsigned char letter)
{
    unsigned rank = (unsigned char)(letter - 'a');

    return MIN(((size_t)(2 + rank % 2) << rank % 38 / 2) / 2 - rank / 38 % 2, MAX_VALUE);
}

static void write_value(struct output *out, size_t size)
{
    static char noise[MAX_VALUE];

    for (uint32_t i = noise[0] ? MAX_VALUE : 0; i < MAX_VALUE; i++)
        noise[i] = (char)(XXH32(&i, sizeof i, 0) | 1);
    output_append(out, noise, size);
}

static void write_keys(struct output *out, size_t count)
{
    while (count--)
        output_append(out, " k", 2);
}

static void write_request(struct output *out, const char *request, size_t size, size_t count)
{
    for (; *request; request++) {
        if (*request == '|')
            output_append(out, "\r\n", 2);
        else if (*request == '#' || *request == '%')
            output_printf(out, "%zu", *request == '#' ? size : count);
        else if (*request == '&')
            write_keys(out, MIN(size, MAX_KEYS));
        else if (*request == '@')
            write_value(out, size);
        else
            output_append(out, request, 1);
    }
}

/* A SETQ and a NOOP, whose replies have no CAS number that could differ. */
static void write_packets(struct output *out, size_t size)
{
    unsigned char set[24 + 8 + 1] = {0x80, 0x11, [3] = 1, [4] = 8, [32] = 'k'};
    unsigned char noop[24] = {0x80, 0x0a};

    memcpy(set + 8, &(uint32_t){htobe32((uint32_t)(8 + 1 + size))}, sizeof(uint32_t));
    output_append(out, set, sizeof set);
    write_value(out, size);
    output_append(out, noop, sizeof noop);
}

static void send_requests(const struct action *action, size_t number, size_t size)
{
    struct simulated_client *client = &simulation.clients[number];

    if (client->fd < 0) {
        simulation_connect(&simulation, client,
                           number < RESP_CLIENTS ? &resp_protocol : &memcached_protocol);
        play.is_mid_value[number] = false;
    }
    if (client->fd < 0)
        return;
    play.is_mid_value[number] |= action->letter == 'U';
    if (action->kind == BINARY) {
        write_packets(&client->to_send, size);
        return;
    }
    for (size_t count = MAX(MIN(size, action->max_repeats), 1U); count; count--)
        write_request(&client->to_send, action->request, size, count);
}

static void take_step(const struct action *action, size_t number, size_t size)
{
    struct simulated_client *client = &simulation.clients[number];

    switch (action->kind) {
    case RESP:
        /* Two clients that were woken together would race. */
        send_requests(
            action, action->letter == 'b' && !play.is_disturbed ? 0 : number % RESP_CLIENTS, size);
        break;
    case TEXT:
    case BINARY:
        send_requests(action, action->kind == TEXT ? TEXT_CLIENT : BINARY_CLIENT, size);
        break;
    case WAIT:
        simulation_wait((msec_t)size);
        break;
    case STOP:
    case RESUME:
        client->has_stopped = action->kind == STOP;
        break;
    case HANG_UP:
        simulation_disconnect(client);
        break;
    case HALF_CLOSE:
        shutdown(client->fd, SHUT_WR);
        break;
    case REFUSE:
    case REFUSE_ALL:
        simulation_refuse((long)size, action->kind == REFUSE_ALL);
        break;
    }
}

static void on_close(struct simulated_client *client)
{
    size_t number = (size_t)(client - simulation.clients);
    struct digest *digest = &play.digests[number];
    struct slice rest = {client->received.data, client->received.len};

    INVARIANT(play.is_disturbed || play.waits);
    if (number >= RESP_CLIENTS) {
        digest->replies = XXH3_64bits(rest.data, rest.len);
        return;
    }
    while (rest.len) {
        const char *reply = rest.data;

        if (!take_reply(&rest, true)) {
            INVARIANT(play.is_disturbed);
            return;
        }
        if (*reply == '>')
            digest->messages += XXH3_64bits(reply, (size_t)(rest.data - reply));
        else
            digest->replies =
                XXH3_64bits_withSeed(reply, (size_t)(rest.data - reply), digest->replies);
    }
}

static void say_quit(size_t number)
{
    struct simulated_client *client = &simulation.clients[number];

    if (play.is_mid_value[number])
        simulation_disconnect(client);
    else if (number == BINARY_CLIENT)
        output_append(&client->to_send, (unsigned char[24]){0x80, 0x07}, 24);
    else
        write_request(&client->to_send, "quit|", 0, 0);
}

/* Ends the disturbances, waits until every pop has timed out, and has the clients quit. Returns
 * false once the server has closed all connections. */
static bool wind_down(void)
{
    bool has_clients = false;

    INVARIANT(++play.waits < 3 * MAX_STEPS);
    simulation_refuse(0, false);
    simulation_wait(POP_TIMEOUT_MSEC);
    for (size_t i = 0; i < SIMULATED_CLIENTS; i++) {
        simulation.clients[i].has_stopped = false;
        if (simulation.clients[i].fd < 0)
            continue;
        has_clients = true;
        if (play.waits == MAX_STEPS + 1)
            say_quit(i);
    }
    return has_clients;
}

static bool next_step(void)
{
    if (play.steps.len < STEP_BYTES)
        return wind_down();

    const unsigned char *step = (const unsigned char *)play.steps.data;
    const struct action *action = action_of(step[0]);

    play.steps = slice_from(play.steps, STEP_BYTES);
    if (play.is_disturbed || !action->disturbs)
        take_step(action, (unsigned char)(step[1] - '0') % SIMULATED_CLIENTS, size_of(step[2]));
    return true;
}

static struct play play_steps(struct slice steps, bool cuts, bool is_disturbed)
{
    play = (struct play){.steps = steps, .is_disturbed = is_disturbed};
    simulation.cuts = cuts;
    simulation.next_step = next_step;
    simulation.on_close = on_close;
    simulation_run(&simulation);
    return play;
}

void fuzz(struct slice input)
{
    input.len = MIN(input.len, MAX_STEPS * STEP_BYTES);

    struct play whole = play_steps(input, false, false), cut = play_steps(input, true, false);

    INVARIANT(!memcmp(whole.digests, cut.digests, sizeof whole.digests));
    play_steps(input, input.len % 2, true);
}
