#include "tests/integration/faults/deliveries.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "tests/integration/faults/replies.h"

/* Requests are in the notation of notation.h. */
struct delivery {
    const char *given;   /* by the listener, without failures, with "; " between requests */
    const char *trigger; /* by another client */
    const char *part;    /* of each message */
    size_t messages;
    bool can_be_missed; /* some failure must disconnect the listener */
    const char *read;   /* or NULL; by the listener before the trigger, with failures */
    const char *wait;   /* or NULL; a request that blocks the listener, without failures */
};

#define TRACKING "HELLO 3; CLIENT TRACKING ON"
#define MANY_KEYS "MSET [40 k# v]; " /* their messages need a second block in the queue */
#define INVALIDATE ">2\r\n$10\r\ninvalidate\r\n"
#define INVALIDATE_K INVALIDATE "*1\r\n$1\r\nk\r\n"

static const struct delivery deliveries[] = {
    {"SUBSCRIBE c", "PUBLISH c hello", "message\r\n$1\r\nc\r\n$5\r\nhello\r\n", .messages = 1},
    {"SUBSCRIBE c", "PUBLISH c @100000", "message\r\n$1\r\nc\r\n$100000\r\n", .messages = 1},
    {"HELLO 3; SSUBSCRIBE c", "SPUBLISH c hello", ">3\r\n$8\r\nsmessage\r\n", .messages = 1},
    {"SUBSCRIBE c; PSUBSCRIBE c*", "PUBLISH c hello", "\r\nc\r\n$5\r\nhello\r\n", 2,
     .can_be_missed = true},
    {"PSUBSCRIBE __keyspace?0__:k", "SET k @200", "$3\r\nset\r\n", 1, .can_be_missed = true},
    {MANY_KEYS "PSUBSCRIBE __keyevent?0__:del", "DEL [40 k#]", "del\r\n$5\r\nk00", 40,
     .can_be_missed = true},
    {"MONITOR", "ECHO hello", "\"ECHO\" \"hello\"\r\n", 1, .can_be_missed = true},

    {TRACKING "; GET k", "SET k @200", INVALIDATE_K, 1, .can_be_missed = true},
    {TRACKING "; GET k", "FLUSHALL", INVALIDATE "_\r\n", 1, .can_be_missed = true},
    {"SET k v; " TRACKING, "DEL k", INVALIDATE_K, 1, .can_be_missed = true, .read = "GET k"},
    {MANY_KEYS TRACKING " BCAST PREFIX k", "DEL [40 k#]", INVALIDATE "*1\r\n$5\r\nk00", 40,
     .can_be_missed = true},

    {"PING", "RPUSH k hello", "$5\r\nhello\r\n", 1, .wait = "BLPOP k 0"},
    {"PING", "ZADD k 1 hello", "$5\r\nhello\r\n", 1, .wait = "BZPOPMIN k 0"},
};

enum fate { DELIVERED, REFUSED, DISCONNECTED, SENDER_DISCONNECTED, FATES };

struct attempt {
    const struct delivery *delivery;
    struct wire *listener, *sender;
    size_t bytes; /* of the messages received */
};

static void send_request(struct wire *wire, const char *request)
{
    struct buffer bytes = encode(request, 0);

    wire_try_send(wire, bytes.data, bytes.size);
    free(bytes.data);
}

static enum fate run_request(struct wire *wire, const char *request)
{
    send_request(wire, request);

    struct reply reply = read_reply(wire, RESP);

    if (!reply.is_refusal && *reply.text.data == '-')
        fail_test("%s: %s", request, reply.text.data);
    free(reply.text.data);
    return reply.is_refusal ? REFUSED : reply.has_hung_up ? DISCONNECTED : DELIVERED;
}

static void set_up(struct faulty_server *target, struct attempt *attempt)
{
    struct parts given;

    attempt->sender = wire_connect(target->server);
    attempt->listener = wire_connect(target->server);
    assert_int_equal(run_request(attempt->sender, "PING"), DELIVERED);
    split(&given, attempt->delivery->given, "; ");
    for (size_t i = 0; i < given.count; i++)
        assert_int_equal(run_request(attempt->listener, given.parts[i]), DELIVERED);
    if (attempt->delivery->wait) {
        send_request(attempt->listener, attempt->delivery->wait);
        wait_until(info_number(target->inspector, "blocked_clients") == 1);
        /* The waiter is counted before its turn ends, which can allocate. */
        assert_int_equal(run_request(attempt->sender, "PING"), DELIVERED);
    }
}

/* read_reply() fails the test if the listener gets neither a message nor a hang-up. */
static enum fate deliver(struct attempt *attempt)
{
    const struct delivery *delivery = attempt->delivery;
    enum fate fate = delivery->read ? run_request(attempt->listener, delivery->read) : DELIVERED;

    if (fate != DELIVERED)
        return fate;
    fate = run_request(attempt->sender, delivery->trigger);
    /* A request that cannot be buffered does not run, so the listener must get nothing. */
    if (fate == DISCONNECTED)
        return SENDER_DISCONNECTED;
    for (size_t i = 0; i < delivery->messages && fate == DELIVERED; i++) {
        struct reply message = read_reply(attempt->listener, RESP);

        if (message.has_hung_up)
            fate = DISCONNECTED;
        else
            assert_contains(message.text.data, delivery->part);
        attempt->bytes += message.text.size;
        free(message.text.data);
    }
    return fate;
}

/* Fails the test if the server sends anything more. */
static void hang_up(struct wire *wire)
{
    shutdown(wire->fd, SHUT_WR);
    wire_expect_closed(wire);
    wire_close(wire);
}

static long long count_disconnections(struct faulty_server *target)
{
    return info_number(target->inspector, "evicted_subscribers") +
           info_number(target->inspector, "evicted_clients");
}

static enum fate try_once(struct faulty_server *target, struct attempt *attempt,
                          struct failure *failure)
{
    long long disconnections = count_disconnections(target);

    set_up(target, attempt);
    failure_arm(failure);

    enum fate fate = deliver(attempt);

    failure_disarm(failure);
    hang_up(attempt->listener);
    hang_up(attempt->sender);
    assert_int_equal(count_disconnections(target) - disconnections,
                     fate == DISCONNECTED || fate == SENDER_DISCONNECTED);
    if (!failure->has_fired)
        assert_int_equal(fate, DELIVERED);
    return fate;
}

static void try_each_failure(struct faulty_server *target, const struct delivery *delivery)
{
    struct attempt reference = {.delivery = delivery};
    long fates[FATES] = {0}, fired = failures_fired();

    printf("given \"%s\", when \"%s\": ", delivery->given, delivery->trigger);
    fflush(stdout);
    try_once(target, &reference, &(struct failure){0});

    long blocks = faulty_server_reset(target);

    FOR_EACH_FAILURE (failure) {
        struct attempt attempt = {.delivery = delivery};
        enum fate fate = try_once(target, &attempt, &failure);

        if (fate == DELIVERED)
            assert_int_equal(attempt.bytes, reference.bytes);
        fates[fate]++;
        assert_int_equal(faulty_server_reset(target), blocks);
    }
    printf("%ld delivered, %ld refused, %ld disconnected\n", fates[DELIVERED],
           fates[REFUSED] + fates[SENDER_DISCONNECTED], fates[DISCONNECTED]);
    assert_true(failures_fired() > fired);
    if (delivery->can_be_missed)
        assert_true(fates[DISCONNECTED] > 0);
}

void try_deliveries(struct faulty_server *target)
{
    for (size_t i = 0; i < COUNT_OF(deliveries); i++)
        try_each_failure(target, &deliveries[i]);
}
